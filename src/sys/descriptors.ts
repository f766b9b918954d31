import { OpenFlag } from "../../protocol/call-flags.ts";
import { errnoFromNumber } from "../filesystem/errors.ts";
import { bind, bindAsync } from "./native.ts";
import { cString } from "./strings.ts";

const AF_UNIX = 1;
const SocketType = { stream: 1, packets: 5 };
const Fcntl = { SETFD: 2, GETFL: 3, SETFL: 4, DUPFD_CLOEXEC: 1030 };
const FD_CLOEXEC = 1;
const MFD_CLOEXEC = 1;
const POLLERR = 0x8;

const socketpair = bind<[domain: number, type: number, protocol: number, fds: Uint8Array]>(
  "int socketpair(int, int, int, void *)",
);
const dup3 = bind<[from: number, to: number, flags: number]>("int dup3(int, int, int)");
const memfdCreate = bind<[name: Uint8Array, flags: number]>("int memfd_create(void *, unsigned int)");
const eventfd = bind<[initial: number, flags: number]>("int eventfd(unsigned int, int)");

export const poll = bind<[fds: Uint8Array, count: number, timeout: number]>("int poll(void *, unsigned long, int)");

export const fcntl = bind<[fd: number, command: number, argument: number]>("int fcntl(int, int, long)");

export const ioctl = bind<[fd: number, request: number, argument: Uint8Array]>("int ioctl(int, unsigned long, void *)");

/** Writes out a filesystem's dirty pages. Resolves with 0 or a negative errno. */
export const syncfs = bindAsync<[fd: number]>("int syncfs(int)");

/** Returns a call's result, or throws the errno that it stands for. */
export function check(result: number, call: string): number {
  if (result < 0) throw errnoFromNumber(-result, `${call} failed`);
  return result;
}

/** Two connected Unix sockets, closed on exec. */
export function socketPair(type: keyof typeof SocketType = "stream"): [number, number] {
  const fds = Buffer.alloc(8);
  check(socketpair(AF_UNIX, SocketType[type] | OpenFlag.O_CLOEXEC, 0, fds), "socketpair");
  return [fds.readInt32LE(0), fds.readInt32LE(4)];
}

/** Another descriptor for the same open file, closed on exec. */
export function duplicate(fd: number): number {
  return check(fcntl(fd, Fcntl.DUPFD_CLOEXEC, 0), "dup");
}

/** Whether the descriptor stays open across exec. Returns 0 or a negative errno. */
export function setInherited(fd: number, inherited: boolean): number {
  return fcntl(fd, Fcntl.SETFD, inherited ? 0 : FD_CLOEXEC);
}

/** Returns 0 or a negative errno. */
export function setBlocking(fd: number, blocking: boolean): number {
  const flags = fcntl(fd, Fcntl.GETFL, 0);
  if (flags < 0) return flags;
  return fcntl(fd, Fcntl.SETFL, blocking ? flags & ~OpenFlag.O_NONBLOCK : flags | OpenFlag.O_NONBLOCK);
}

/** Makes the descriptor `target` refer to the file of `source`, closed on exec. */
export function replaceDescriptor(target: number, source: number): void {
  check(dup3(source, target, OpenFlag.O_CLOEXEC), "dup3");
}

/** Whether poll(2) reports an error on the descriptor. On /dev/fuse, that means that there is no connection. */
export function pollsAsError(fd: number): boolean {
  const pollfd = Buffer.alloc(8);
  pollfd.writeInt32LE(fd, 0);
  return poll(pollfd, 1, 0) > 0 && (pollfd.readUInt16LE(6) & POLLERR) !== 0;
}

export function newEventCounter(): number {
  return check(eventfd(0, OpenFlag.O_CLOEXEC | OpenFlag.O_NONBLOCK), "eventfd");
}

export function closeOnExec(fd: number): void {
  check(setInherited(fd, false), "fcntl");
}

/** Makes a descriptor that another program opened non-blocking, and closed on exec. */
export function prepareForServing(fd: number): void {
  closeOnExec(fd);
  check(setBlocking(fd, false), "fcntl");
}

/** An empty file that is in no directory, closed on exec. */
export function fileInMemory(name: string): number {
  return check(memfdCreate(cString(name), MFD_CLOEXEC), "memfd_create");
}
