// A deputy is a process of the same user in another user namespace, which makes the calls that this one may not.
import { spawn } from "node:child_process";
import { close } from "../../../sys/files.ts";
import { type Packet, packetSockets, receivePacket, sendPacket } from "../../../sys/packets.ts";
import { nodeArgumentsFor } from "../../../sys/runtime.ts";

/** Where the deputy finds its end of the socket. */
export const SOCKET = 3;
const PATIENCE_SECONDS = 20;
const RESULT_BYTES = 4;

/** A call on the first descriptor that is sent with it. A copy goes to the second. */
export type Errand =
  | { readonly call: "open"; readonly name: string | undefined; readonly flags: number }
  | { readonly call: "getxattr" | "copyXattr"; readonly name: string }
  | { readonly call: "copyGroup" };

export interface Report {
  /** 0 or a negative errno. */
  readonly result: number;
  readonly fd?: number | undefined;
  readonly value?: Buffer;
}

export function packetOf({ result, fd, value = Buffer.alloc(0) }: Report): Packet {
  const bytes = Buffer.concat([Buffer.alloc(RESULT_BYTES), value]);
  bytes.writeInt32LE(result);
  return { bytes, fds: fd === undefined ? [] : [fd] };
}

/** Starts a deputy behind `launcher`, a command that goes on to execute it. It ends when the socket is closed. */
export function startDeputy(launcher: readonly string[]): {
  readonly socket: number;
  readonly pid: number | undefined;
} {
  const [socket, theirs] = packetSockets(PATIENCE_SECONDS);
  const [program = "", ...args] = [...launcher, process.execPath, ...nodeArgumentsFor("./main", import.meta.url)];
  // Detached, so that Ctrl-C does not reach it, and with none of the user's preloaded modules.
  const env = { ...process.env, NODE_OPTIONS: undefined };
  const child = spawn(program, args, { stdio: ["ignore", "ignore", "ignore", theirs], detached: true, cwd: "/", env });
  child.on("error", () => {}).unref();
  close(theirs);
  return { socket, pid: child.pid };
}

export class Deputy {
  #socket: number | undefined;

  constructor(socket: number) {
    this.#socket = socket;
  }

  /** Blocks until it is done. Undefined if the deputy could not start, or has gone. */
  ask(errand: Errand, ...fds: number[]): Report | undefined {
    const socket = this.#socket;
    if (socket === undefined) return undefined;
    const reply = sendPacket(socket, { bytes: Buffer.from(JSON.stringify(errand)), fds }) && receivePacket(socket);
    if (reply)
      return { result: reply.bytes.readInt32LE(), fd: reply.fds[0], value: reply.bytes.subarray(RESULT_BYTES) };
    // A late reply must not pass for the next one.
    this.dismiss();
    return undefined;
  }

  dismiss(): void {
    if (this.#socket !== undefined) close(this.#socket);
    this.#socket = undefined;
  }
}

/** Only a process outside the user namespace can give a copy a group or an ACL whose ids have no mapping inside. */
let outside: Deputy | undefined;

/** `socket` leads to a deputy that was started before this namespace was entered. */
export function useOutsideDeputy(socket: number): void {
  outside = new Deputy(socket);
}

/** Each returns whether it was done. */
export const copyGroupOutside = (from: number, to: number) =>
  outside?.ask({ call: "copyGroup" }, from, to)?.result === 0;
export const copyXattrOutside = (from: number, to: number, name: string) =>
  outside?.ask({ call: "copyXattr", name }, from, to)?.result === 0;
