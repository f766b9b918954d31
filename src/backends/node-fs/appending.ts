// The kernel's idea of where a file ends is out of date once somebody else has written to it, so the source must find
// the end. Linux ignores offsets on a descriptor with O_APPEND, and one open file may get both kinds of write, so
// appends have a descriptor of their own.
import { constants } from "node:fs";
import type { Source } from "./source.ts";

const { O_APPEND, O_NONBLOCK, O_WRONLY } = constants;

export interface OpenFile {
  readonly descriptor: unknown;
  /** Opened when it is first needed. */
  appender?: Promise<unknown>;
}

async function openIfSame(source: Source, location: string | Buffer, file: OpenFile): Promise<unknown> {
  const own = await source.stat("", file.descriptor);
  const descriptor = await source.call("open", location, O_WRONLY | O_APPEND | (source.isHost ? O_NONBLOCK : 0));
  const other = await source.stat("", descriptor).catch(() => undefined);
  if (other?.ino === own.ino && other.dev === own.dev) return descriptor;
  await source.call("close", descriptor);
  return undefined;
}

/** Resolves with a descriptor that appends to the open file, or with undefined if the source grants none. */
export function appenderOf(source: Source, path: string, file: OpenFile): Promise<unknown> {
  const tryAt = async (locate: () => string | Buffer) => openIfSame(source, locate(), file);
  const fd: unknown = Object(file.descriptor).fd ?? file.descriptor;
  const throughProc = () => (source.isHost ? tryAt(() => `/proc/self/fd/${fd}`) : undefined);
  const none = () => undefined;
  file.appender ??= tryAt(() => source.locate(path))
    .catch(none)
    .then((descriptor) => descriptor ?? throughProc())
    .catch(none);
  return file.appender;
}

/** Without O_APPEND, the end is looked up just before. */
export async function writeAtEnd(source: Source, path: string, descriptor: unknown, data: Buffer): Promise<number> {
  const { size } = await source.stat(path, descriptor);
  return source.call("write", descriptor, data, 0, data.length, Number(size));
}
