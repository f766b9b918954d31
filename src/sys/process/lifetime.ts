// What Node has no call for: replacing this process, and children whose stops and exact ends can be seen.

import { constants } from "node:os";
import { check, setBlocking, setInherited } from "../descriptors.ts";
import { bind, koffi } from "../native.ts";
import { cString, startedWith } from "../strings.ts";

const WNOHANG = 1;
const WUNTRACED = 2;
const POSIX_SPAWN_SETSIGMASK = 8;
const PR_SET_PDEATHSIG = 1;
const RLIMIT_CORE = 4;
const RLIMIT_NOFILE = 7;
/** Room for sigset_t and for posix_spawn's opaque structs, in any C library. */
const OPAQUE_BYTES = 512;

type Bytes = Uint8Array;
const execvpe = bind<[file: Bytes, argv: Bytes, environment: Bytes]>("int execvpe(void *, void *, void *)");
const spawnp = bind<[pid: Bytes, file: Bytes, actions: Bytes, attributes: Bytes, argv: Bytes, environment: Bytes]>(
  "int posix_spawnp(void *, void *, void *, void *, void *, void *)",
);
const actionsInit = bind<[Bytes]>("int posix_spawn_file_actions_init(void *)");
const actionsAddDup2 = bind<[Bytes, from: number, to: number]>(
  "int posix_spawn_file_actions_adddup2(void *, int, int)",
);
const actionsDestroy = bind<[Bytes]>("int posix_spawn_file_actions_destroy(void *)");
const attributesInit = bind<[Bytes]>("int posix_spawnattr_init(void *)");
const attributesSetFlags = bind<[Bytes, flags: number]>("int posix_spawnattr_setflags(void *, short)");
const attributesSetMask = bind<[Bytes, mask: Bytes]>("int posix_spawnattr_setsigmask(void *, void *)");
const sigfillset = bind<[Bytes]>("int sigfillset(void *)");
const waitpid = bind<[pid: number, status: Bytes, options: number]>("int waitpid(int, void *, int)");
const setHandler = bind<[signal: number, handler: null]>("long signal(int, void *)");
const prctl = bind<[option: number, value: number]>("int prctl(int, unsigned long)");
const getrlimit = bind<[resource: number, limits: Bytes]>("int getrlimit(int, void *)");
const setrlimit = bind<[resource: number, limits: Bytes]>("int setrlimit(int, void *)");
const chdirCall = bind<[path: Bytes]>("int chdir(void *)");

/** A NULL-ended array of pointers, followed by the strings that they point to. */
function stringArray(texts: readonly string[]): Buffer {
  const strings = texts.map(cString);
  let at = 8 * (strings.length + 1);
  const bytes = Buffer.from(new ArrayBuffer(strings.reduce((size, { length }) => size + length, at)));
  const address = koffi().address(bytes);
  for (const [index, string] of strings.entries()) {
    bytes.writeBigUInt64LE(address + BigInt(at), 8 * index);
    at += string.copy(bytes, at);
  }
  return bytes;
}

/** Undoes what Node does to the standard streams: it closes them on exec, and makes pipes non-blocking. */
export function restoreStandardStreams(): void {
  for (const fd of [0, 1, 2]) {
    setInherited(fd, true);
    setBlocking(fd, true);
  }
}

/** Replaces this process with a program, found as a shell would. It returns only on failure, with the errno. */
export function execute(argv: readonly string[]): number {
  restoreStandardStreams();
  // Node ignores these, and that would be inherited.
  for (const signal of [constants.signals.SIGPIPE, constants.signals.SIGXFSZ]) setHandler(signal, null);
  return -execvpe(cString(argv[0] ?? ""), stringArray(argv), stringArray(startedWith("environ")));
}

/** Starts a child in our process group, which Node does not know of. Returns its pid, or a negative errno. */
export function spawnChild(argv: readonly string[], how: { stdin?: number; blockSignals?: boolean } = {}): number {
  const opaque = () => Buffer.alloc(OPAQUE_BYTES);
  const [actions, attributes, mask, pid] = [opaque(), opaque(), opaque(), Buffer.alloc(4)];
  actionsInit(actions);
  if (how.stdin !== undefined) actionsAddDup2(actions, how.stdin, 0);
  if (how.blockSignals) sigfillset(mask);
  attributesInit(attributes);
  attributesSetMask(attributes, mask);
  attributesSetFlags(attributes, POSIX_SPAWN_SETSIGMASK);
  const environment = stringArray(startedWith("environ"));
  const failure = spawnp(pid, cString(argv[0] ?? ""), actions, attributes, stringArray(argv), environment);
  actionsDestroy(actions);
  return failure === 0 ? pid.readInt32LE() : -failure;
}

export type ChildEnd = { readonly status: number } | { readonly signal: number };

/** What has happened to a child since the last call, if anything. One that has ended is reaped. */
export function pollChild(pid: number): ChildEnd | { readonly stoppedBy: number } | undefined {
  const result = Buffer.alloc(4);
  if (check(waitpid(pid, result, WNOHANG | WUNTRACED), "waitpid") === 0) return undefined;
  const [signal, code] = [result.readUInt8(0) & 0x7f, result.readUInt8(1)];
  if (signal === 0x7f) return { stoppedBy: code };
  return signal === 0 ? { status: code } : { signal };
}

/** For a child that cannot be stuck in a call. */
export function killAndReap(pid: number): void {
  process.kill(pid, "SIGKILL");
  waitpid(pid, Buffer.alloc(4), 0);
}

/** Ends this process by a signal, and leaves no core file of its own. */
export function dieOf(signal: number): never {
  setrlimit(RLIMIT_CORE, Buffer.alloc(16));
  setHandler(signal, null);
  process.kill(process.pid, signal);
  // The first process of a pid namespace is immune.
  process.exit(128 + signal);
}

/** Lasts across exec. */
export function dieWithParent(): void {
  check(prctl(PR_SET_PDEATHSIG, constants.signals.SIGKILL), "prctl");
}

/** Unlike `process.chdir`, it takes any bytes. Returns 0 or a negative errno. */
export function chdir(path: string): number {
  return chdirCall(cString(path));
}

/** How many descriptors this process may have open. */
export function descriptorLimit(): number {
  const limits = Buffer.alloc(16);
  getrlimit(RLIMIT_NOFILE, limits);
  return Number(limits.readBigUInt64LE());
}
