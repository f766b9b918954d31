// The flags with which `mount` and `run` show or record their traffic.
import type { Command } from "commander";
import { type MountOptions, OptionError } from "../options/index.ts";

export interface ObservingFlags {
  readonly debug?: boolean;
  readonly record?: string;
  readonly contents: boolean;
}

export function addObservingFlags(command: Command): Command {
  return command
    .option("-d, --debug", "print each request and reply to stderr")
    .option("--record <file>", "write every message to a trace file")
    .option("--no-contents", "leave the contents of files out of the trace");
}

/** Without `--debug`, that option is left to `-o`. */
export function observingOptions({ debug, record, contents }: ObservingFlags) {
  if (!contents && record === undefined) throw new OptionError("--no-contents needs --record.");
  return { ...(debug && { debug }), record, recordContents: contents } satisfies MountOptions;
}
