// mount(2) and umount2(2), through ffi-rs. Each gives 0 or a positive errno.
import { ffiRs } from "../native.ts";
import { cString } from "../strings.ts";

export const MountFlag = {
  RDONLY: 1,
  NOSUID: 2,
  NODEV: 4,
  NOEXEC: 8,
  SYNCHRONOUS: 16,
  REMOUNT: 32,
  DIRSYNC: 128,
  NOSYMFOLLOW: 256,
  NOATIME: 1024,
  NODIRATIME: 2048,
  REC: 1 << 14,
  UNBINDABLE: 1 << 17,
  PRIVATE: 1 << 18,
  SLAVE: 1 << 19,
  SHARED: 1 << 20,
  RELATIME: 1 << 21,
  STRICTATIME: 1 << 24,
  LAZYTIME: 1 << 25,
} as const;

export const UnmountFlag = { FORCE: 1, DETACH: 2, NOFOLLOW: 8 } as const;

type Int32 = import("ffi-rs").DataType.I32;

const LIBRARY = "fusewire-libc";
let opened = false;

type Argument = string | number | Buffer;

function describeCall(funcName: string, values: readonly Argument[]) {
  const { DataType, open } = ffiRs();
  // The empty path is the running program, with the C library that it is linked to.
  if (!opened) open({ library: LIBRARY, path: "" });
  opened = true;
  return {
    library: LIBRARY,
    funcName,
    retType: DataType.I32 as Int32,
    paramsType: values.map((value) => (typeof value === "number" ? DataType.I64 : DataType.U8Array)),
    paramsValue: values.map((value) => (typeof value === "string" ? cString(value) : value)),
    errno: true as const,
  };
}

/** Buffers that a call on another thread still points into. */
const inUse = new Set<object>();

/**
 * Runs on another thread, because the kernel may need this one to answer requests before it can finish.
 * Gives the result, or a negative errno.
 */
export async function callInBackground(funcName: string, values: readonly Argument[]): Promise<number> {
  const call = describeCall(funcName, values);
  inUse.add(call);
  try {
    const { value, errnoCode } = await ffiRs().load({ ...call, runInNewThread: true });
    return value < 0 ? -errnoCode : value;
  } finally {
    inUse.delete(call);
  }
}

export function mount(source: string, target: string, type: string, flags: number, data: string): Promise<number> {
  return callInBackground("mount", [source, target, type, flags, data]).then(Math.abs);
}

export function umount(target: string, flags: number): Promise<number> {
  return callInBackground("umount2", [target, flags]).then(Math.abs);
}

/** Safe only where the kernel will send no request: with FORCE, or once the connection is over. */
export function umountSync(target: string, flags: number): number {
  const { value, errnoCode } = ffiRs().load(describeCall("umount2", [target, flags]));
  return value === 0 ? 0 : errnoCode;
}

/** Loads the library that unmounting needs, for when a mount may cover its file by then. */
export function prepareToUnmount(): void {
  ffiRs();
}
