// Text as the kernel has it: bytes, which need not be UTF-8.
import { readFileSync, readlinkSync } from "node:fs";
import { decodeName, encodeName } from "../../protocol/names.ts";
import { errno } from "../filesystem/errors.ts";

/** A path or name as C takes it. Throws EINVAL if it holds a NUL, where C would cut it short. */
export function cString(text: string): Buffer {
  if (text.includes("\0")) throw errno("EINVAL", "a path or name cannot hold a NUL character");
  return encodeName(`${text}\0`);
}

/** This process's arguments or environment as it was started, with bytes that are not UTF-8 kept. */
export function startedWith(what: "cmdline" | "environ"): string[] {
  return decodeName(readFileSync(`/proc/self/${what}`))
    .split("\0")
    .slice(0, -1);
}

/** As `process.cwd`, with bytes that are not UTF-8 kept. */
export function workingDirectory(): string {
  const text = process.cwd();
  return text.includes("\ufffd") ? decodeName(readlinkSync("/proc/self/cwd", "buffer")) : text;
}
