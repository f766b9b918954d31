// One way to call the three styles of node:fs, under the names of its callback API.
import { errno } from "../../filesystem/errors.ts";

type Functions = Readonly<Record<string, unknown>>;

/** What a FileHandle calls the functions that take a descriptor. */
const HANDLE_METHODS: Readonly<Record<string, string>> = {
  close: "close",
  read: "read",
  write: "write",
  fstat: "stat",
  fchmod: "chmod",
  fchown: "chown",
  futimes: "utimes",
  ftruncate: "truncate",
  fsync: "sync",
  fdatasync: "datasync",
};

export interface Calls {
  has(name: string): boolean;
  /** Fails with ENOSYS if there is no such function. */
  call<Result = unknown>(name: string, ...args: unknown[]): Promise<Result>;
}

function offers(target: unknown, ...names: string[]): boolean {
  return names.every((name) => typeof (target as Functions | undefined)?.[name] === "function");
}

function invoke<Result>(target: unknown, name: string, args: unknown[]): Result {
  const method = (target as Functions)[name];
  if (typeof method !== "function") throw errno("ENOSYS");
  return method.apply(target, args);
}

function callbackCalls(fs: object): Calls {
  return {
    has: (name) => offers(fs, name),
    call: <Result>(name: string, ...args: unknown[]) =>
      new Promise<Result>((resolve, reject) => {
        invoke(fs, name, [...args, (error: unknown, result: Result) => (error ? reject(error) : resolve(result))]);
      }),
  };
}

function syncCalls(fs: object): Calls {
  return {
    has: (name) => offers(fs, `${name}Sync`),
    call: async (name, ...args) => invoke(fs, `${name}Sync`, args),
  };
}

function promiseCalls(fs: unknown): Calls {
  return {
    has: (name) => name in HANDLE_METHODS || offers(fs, name),
    async call<Result>(name: string, ...args: unknown[]) {
      const method = HANDLE_METHODS[name];
      if (method === undefined) return invoke<Result>(fs, name, args);
      const result = await invoke<Functions | undefined>(args[0], method, args.slice(1));
      return (result?.bytesRead ?? result?.bytesWritten ?? result) as Result;
    },
  };
}

/** @throws TypeError unless `fs` has the least that a read-only filesystem needs, in one style. */
export function callsOf(fs: object): Calls {
  const { promises } = (fs ?? {}) as Functions;
  const styles = [offers(fs, "close") && callbackCalls(fs), promiseCalls(promises), promiseCalls(fs), syncCalls(fs)];
  const calls = styles.find(
    (style) => style && ["open", "read", "readdir"].every(style.has) && ["lstat", "stat"].some(style.has),
  );
  if (calls) return calls;
  throw new TypeError("fromNodeFs takes an object like node:fs, with at least stat, readdir, open, read and close");
}
