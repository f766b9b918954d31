// Messages that carry bytes and descriptors between two of our processes. The calls block.

import { Errno } from "../../protocol/errno.ts";
import { OpenFlag } from "../../protocol/open-flags.ts";
import { check } from "./descriptors.ts";
import { addressOf } from "./io.ts";
import { MSG_CMSG_CLOEXEC, MSG_NOSIGNAL, messageHeader, SCM_RIGHTS, SOL_SOCKET } from "./message-header.ts";
import { bind } from "./native.ts";

const AF_UNIX = 1;
const SOCK_SEQPACKET = 5;
const SO_RCVTIMEO = 20;
/** Room for the largest xattr, and a header. */
const MOST_BYTES = 65_536 + 8;

type Transfer = [socket: number, message: Uint8Array, flags: number];
const sendmsg = bind<Transfer>("long sendmsg(int, void *, int)");
const recvmsg = bind<Transfer>("long recvmsg(int, void *, int)");
const socketpair = bind<[domain: number, type: number, protocol: number, fds: Uint8Array]>(
  "int socketpair(int, int, int, void *)",
);
const setsockopt = bind<[socket: number, level: number, option: number, value: Uint8Array, size: number]>(
  "int setsockopt(int, int, int, void *, unsigned int)",
);

/** A msghdr, followed by its one iovec and by room for two descriptors. */
const Message = messageHeader().Int32Array("fds", 2).compile();
const RIGHTS_HEADER = Message.getOffsetOf("fds") - Message.getOffsetOf("rightsLength");
const FD_BYTES = 4;

export interface Packet {
  /** At least one. */
  readonly bytes: Buffer;
  /** At most two. Those that are received are closed on exec, and are the receiver's to close. */
  readonly fds: readonly number[];
}

/** Memory outside the JavaScript heap, which keeps its address. */
let payload: Buffer | undefined;

function messageFor(length: number, descriptors: number) {
  payload ??= Buffer.from(new ArrayBuffer(MOST_BYTES));
  const bytes = Buffer.from(new ArrayBuffer(Message.baseSize));
  const address = (field: "vectorBase" | "rightsLength") => addressOf(bytes) + BigInt(Message.getOffsetOf(field));
  const controlLength = BigInt(descriptors && RIGHTS_HEADER + FD_BYTES * descriptors);
  const message = Object.assign(new Message(bytes), {
    ...{
      vectors: address("vectorBase"),
      vectorCount: 1n,
      vectorBase: addressOf(payload),
      vectorLength: BigInt(length),
    },
    ...{ control: address("rightsLength"), controlLength },
  });
  return { message, raw: bytes, payload };
}

/** Two connected sockets, closed on exec. The first waits at most `seconds` for a packet. */
export function packetSockets(seconds: number): [number, number] {
  const fds = Buffer.alloc(8);
  check(socketpair(AF_UNIX, SOCK_SEQPACKET | OpenFlag.O_CLOEXEC, 0, fds), "socketpair");
  const timeval = new Uint8Array(BigInt64Array.of(BigInt(seconds), 0n).buffer);
  check(setsockopt(fds.readInt32LE(0), SOL_SOCKET, SO_RCVTIMEO, timeval, timeval.length), "setsockopt");
  return [fds.readInt32LE(0), fds.readInt32LE(4)];
}

/** Returns whether the peer was there to take it. */
export function sendPacket(socket: number, { bytes, fds }: Packet): boolean {
  const { message, raw, payload } = messageFor(bytes.length, fds.length);
  payload.set(bytes);
  Object.assign(message, { rightsLength: message.controlLength, level: SOL_SOCKET, type: SCM_RIGHTS });
  message.fds.set(fds);
  return sendmsg(socket, raw, MSG_NOSIGNAL) > 0;
}

/** Undefined if the peer has gone, or takes too long. */
export function receivePacket(socket: number): Packet | undefined {
  const { message, raw, payload } = messageFor(MOST_BYTES, 2);
  let length: number;
  do length = recvmsg(socket, raw, MSG_CMSG_CLOEXEC);
  while (length === -Errno.EINTR);
  if (length <= 0) return undefined;
  const count = message.type === SCM_RIGHTS ? (Number(message.rightsLength) - RIGHTS_HEADER) / FD_BYTES : 0;
  return { bytes: Buffer.from(payload.subarray(0, length)), fds: [...message.fds.subarray(0, count)] };
}
