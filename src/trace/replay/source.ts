import { appendFileSync, mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { TraceReader, writeTrace } from "../../recording/index.ts";

export function pathOf(file: string | URL): string {
  return file instanceof URL ? fileURLToPath(file) : file;
}

function isStream(file: string): boolean {
  try {
    return !statSync(file).isFile();
  } catch {
    // The reader says what is wrong.
    return false;
  }
}

/** Record by record, so that a stream that is no trace is refused at once, and under its own name. */
function copyTrace(file: string, copy: string): void {
  const reader = new TraceReader(file);
  try {
    writeTrace(copy, reader.header, reader);
  } finally {
    reader.close();
  }
  // The copy is cut short at the same offset.
  if (reader.truncatedAt !== undefined) appendFileSync(copy, Buffer.alloc(1));
}

export async function withTemporaryDirectory<Result>(use: (directory: string) => Promise<Result>): Promise<Result> {
  const directory = mkdtempSync(join(tmpdir(), "fusewire-replay-"));
  try {
    return await use(directory);
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}

/** Runs `use` on a file that can be read more than once, which a pipe or a socket cannot. */
export async function withRereadable<Result>(file: string, use: (file: string) => Promise<Result>): Promise<Result> {
  if (!isStream(file)) return use(file);
  return withTemporaryDirectory((directory) => {
    const copy = join(directory, "piped.trace");
    copyTrace(file, copy);
    return use(copy);
  });
}
