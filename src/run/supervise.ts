import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import type { Socket } from "node:net";
import { openDevice } from "../mount/device.ts";
import { setInherited, socketPair } from "../sys/descriptors.ts";
import { prepareToUnmount } from "../sys/mounts/mount.ts";
import { type ChildEnd, restoreStandardStreams, spawnChild } from "../sys/process/lifetime.ts";
import { nodeArgumentsFor } from "../sys/runtime.ts";
import { Channel, ChannelClosed } from "./channel.ts";
import { Enclosure } from "./enclosure.ts";
import { Job } from "./job.ts";
import { type Made, mayEscape, type Plan } from "./plan.ts";
import { cannotStartUnshare } from "./unshare.ts";

const inNamespace = (propagation: string) => ["unshare", "--mount", `--propagation=${propagation}`, "--"];

function startServer(plan: Plan, device: number): ChildProcess {
  const node = [process.execPath, ...nodeArgumentsFor("./serve", import.meta.url)];
  // A mount that spreads to our namespace must still not reach the server.
  const [program = "", ...args] = mayEscape(plan) ? [...inNamespace("private"), ...node] : node;
  const namespace = openSync("/proc/self/ns/mnt", "r");
  // Detached, so that neither Ctrl-C nor Ctrl-Z reaches it.
  const server = spawn(program, args, {
    stdio: ["ignore", 1, 2, "pipe", device, namespace, plan.deputy?.socket ?? "ignore"],
    detached: true,
  });
  closeSync(namespace);
  return server;
}

function startCommand(plan: Plan, device: number): { pid: number; channel: Channel } {
  const [ours, theirs] = socketPair();
  const node = [process.execPath, ...nodeArgumentsFor("./enter", import.meta.url)];
  for (const fd of [theirs, device]) setInherited(fd, true);
  const pid = spawnChild([...inNamespace(plan.propagation), ...node, `${theirs}`, `${device}`]);
  setInherited(device, false);
  closeSync(theirs);
  if (pid < 0) throw cannotStartUnshare(-pid);
  return { pid, channel: new Channel(ours) };
}

/** Resolves with what went wrong, if anything did. */
function endOf(server: ChildProcess): Promise<string | undefined> {
  return new Promise((resolve) => {
    server.on("error", (error) => resolve(`could not be started (${error.message})`));
    server.on("exit", (status, signal) =>
      resolve(signal ? `was killed by ${signal}` : status ? `exited with status ${status}` : undefined),
    );
  });
}

/**
 * Runs the command with its mount, and resolves with how it ended once the server has finished too.
 * @throws the reason that the command could not be given its mount, or that the server failed.
 */
export async function supervise(plan: Plan): Promise<ChildEnd> {
  restoreStandardStreams();
  if (mayEscape(plan)) prepareToUnmount();
  const device = openDevice();
  const { pid, channel: toCommand } = startCommand(plan, device);
  const server = startServer(plan, device);
  closeSync(device);
  const toServer = new Channel(server.stdio[3] as Socket);
  const serverEnded = endOf(server);
  const job = new Job(pid, () => server.kill("SIGKILL"));
  let enclosure: Enclosure | undefined;
  let started = false;

  async function setUp(): Promise<void> {
    await toServer.exchange(plan);
    const made = await toCommand.exchange<Made>(plan);
    enclosure = new Enclosure(made, mayEscape(plan));
    await toServer.exchange(made);
    started = true;
    // The channel closes when the command is executed.
    await toCommand.exchange("go");
  }

  let failure: unknown;
  const settingUp = setUp().catch((error: unknown) => {
    if (!(error instanceof ChannelClosed)) failure = error;
    toCommand.close();
  });
  const serverWentFirst = await Promise.race([job.ended.then(() => false), serverEnded.then(() => true)]);
  // A server that is still loading or starting its backend may never come to listen.
  if (!started) server.kill("SIGKILL");
  if (!serverWentFirst) toServer.close();
  const trouble = await serverEnded;
  await settingUp;
  if (serverWentFirst || trouble) await enclosure?.endProcesses();
  job.kill();
  const end = await job.ended;
  if (mayEscape(plan)) enclosure?.withdraw();
  if (failure) throw failure;
  if (serverWentFirst) throw new Error(`The filesystem's server ${trouble ?? "exited"}, so the command was ended.`);
  if (trouble && started) throw new Error(`The filesystem's server ${trouble} before it had finished.`);
  return end;
}
