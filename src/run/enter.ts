// Runs in the new mount namespace, given the numbers of its channel and of the device: mounts, and becomes the command.
// The mount may cover our own files, so everything is loaded before it is made.

import { closeSync, readlinkSync, statSync, writeSync } from "node:fs";
import { Errno } from "../../protocol/errno.ts";
import { decodeName, printable } from "../../protocol/names.ts";
import { mountDevice } from "../mount/device.ts";
import { codeOf } from "../mount/errors.ts";
import { topMountAt } from "../mount/mountinfo.ts";
import { inspectMountpoint } from "../mount/mountpoint.ts";
import { setPropagation } from "../mount/remount.ts";
import type { AttachOptions } from "../options/index.ts";
import { setInherited } from "../sys/descriptors.ts";
import { UnmountFlag, umountSync } from "../sys/mounts/mount.ts";
import { dropBorrowedCapabilities } from "../sys/process/credentials.ts";
import { chdir, dieWithParent, execute } from "../sys/process/lifetime.ts";
import { Channel } from "./channel.ts";
import { type Made, optionsOf, type Plan } from "./plan.ts";

const CANNOT_EXECUTE = 126;
const NOT_FOUND = 127;

const [channel, device] = process.argv.slice(2).map(Number) as [number, number];
const parent = process.ppid;

async function mountOn(target: string, options: AttachOptions): Promise<Made> {
  // Once our copy is closed, a call on the mount fails if the server dies.
  await mountDevice(device, target, options).finally(() => closeSync(device));
  const namespaceInode = statSync("/proc/self/ns/mnt").ino;
  return { pid: process.pid, namespaceInode, target, device: topMountAt(target)?.device ?? "" };
}

/** A working directory stays what it was when a mount covers it, until it is entered again. */
function reenter(directory: string, target: string): void {
  if (!`${directory}/`.startsWith(`${target}/`)) return;
  const failure = -chdir(directory);
  if (failure === 0) return;
  const cause = failure === Errno.ENOENT ? "does not exist" : `gives ${codeOf(failure)}`;
  throw new Error(`The working directory ${directory} ${cause} in the mounted filesystem. Start from another one.`);
}

function become(command: readonly string[]): never {
  dieWithParent();
  if (process.ppid !== parent) process.exit(1);
  const failure = execute(command);
  const causes: Partial<Record<number, string>> = {
    [Errno.ENOENT]: `it was not found${command[0]?.includes(" ") ? ". To run a line of shell, put sh -c before it" : ""}`,
    [Errno.EACCES]: "it is not executable, or is out of this user's reach",
  };
  writeSync(2, `fusewire: Cannot run ${printable(command[0] ?? "")}: ${causes[failure] ?? codeOf(failure)}.\n`);
  process.exit(failure === Errno.ENOENT ? NOT_FOUND : CANNOT_EXECUTE);
}

for (const fd of [channel, device]) setInherited(fd, false);
const supervisor = new Channel(channel);
let unserved: Made | undefined;
try {
  const plan = await supervisor.receive<Plan>();
  const options = optionsOf(plan).mount;
  const workingDirectory = decodeName(readlinkSync("/proc/self/cwd", "buffer"));
  const { target } = await inspectMountpoint(plan.directory, options.mkdir ?? false);
  if (target === "/") throw new Error("A mount on / would not be seen. Choose another directory.");
  unserved = await mountOn(target, options);
  await supervisor.exchange(unserved);
  unserved = undefined;
  if (options.propagation) await setPropagation(target, options.propagation);
  if (plan.inUserNamespace) dropBorrowedCapabilities();
  reenter(workingDirectory, target);
  become(plan.command);
} catch (error) {
  if (unserved) umountSync(unserved.target, UnmountFlag.FORCE | UnmountFlag.DETACH);
  await supervisor.fail(error);
  process.exit(1);
}
