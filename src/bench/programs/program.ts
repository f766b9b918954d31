// A real program as the benchmark runs it. It is plain data, so that it can be sent to another process.
export const PROGRAM_TITLES = {
  unpack: "tar x",
  commit: "git add, commit",
  status: "git status",
  find: "find",
  grep: "grep -r",
  remove: "rm -rf",
  load: "loading npm's modules",
} as const;

export type ProgramName = keyof typeof PROGRAM_TITLES;
export const PROGRAM_NAMES = Object.keys(PROGRAM_TITLES) as readonly ProgramName[];

export type Command = readonly [program: string, ...args: string[]];

export interface Program {
  readonly name: string;
  readonly title: string;
  /** Where it runs, within the benchmark's folder. */
  readonly directory: string;
  /** What that directory is a copy of. Without it, the directory starts empty. */
  readonly source?: string;
  /** What is timed. */
  readonly commands: readonly Command[];
  /** What it makes in its directory, or `.` for all of it. That is removed before each run. */
  readonly makes?: string;
  /** It removes its directory, and so runs in the one above. */
  readonly removes?: boolean;
  /** Commands whose output stands for what it made, where the bytes differ from run to run. */
  readonly proof?: readonly Command[];
  /** How many files it works on. Default: one for each line that it prints. */
  readonly files?: number;
  /** The whole environment, but for PATH. */
  readonly environment: Readonly<Record<string, string>>;
}

/** What a program printed and made, whatever the order. */
export interface Effect {
  readonly digest: string;
  readonly lines: number;
}

/** A program that ran on a plain directory, or why it could not. */
export type Rehearsed =
  | (Program & { readonly expected: Effect })
  | { readonly name: string; readonly title: string; readonly obstacle: string };

export type Cache = "cold" | "warm";

export const onlyReads = ({ makes, removes }: Program) => makes === undefined && !removes;
