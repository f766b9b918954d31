// Runs and times another program.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { accessSync, constants, statSync } from "node:fs";
import { resolve } from "node:path";
import { Unsupported } from "../workloads.ts";
import type { Command, Program } from "./program.ts";

/** How programs word the errors with which a filesystem declines. */
const REFUSAL = /Read-only file|not permitted|Permission denied|not implemented|not supported|No space left|quota exc/i;

export function findProgram(name: string): string | undefined {
  const candidates = (process.env.PATH ?? "").split(":").map((directory) => resolve(directory, name));
  return candidates.find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    } catch {
      return false;
    }
  });
}

export interface Ran {
  readonly seconds: number;
  readonly lines: readonly string[];
}

/** @throws Unsupported if the program is missing, or the filesystem declined something that it needs. */
async function runCommand(
  [name, ...args]: Command,
  cwd: string,
  environment: Program["environment"],
  signal: AbortSignal,
): Promise<Ran> {
  const path = findProgram(name);
  if (!path) throw new Unsupported(`${name} is not installed`);
  signal.throwIfAborted();
  const env = { PATH: process.env.PATH, ...environment };
  const child = spawn(path, args, { argv0: name, cwd, env, stdio: ["ignore", "pipe", "pipe"], detached: true });
  // `spawn` returns once the program has started, so forking this large process is not timed.
  const began = performance.now();
  const [output, errors]: [Buffer[], Buffer[]] = [[], []];
  child.stdout.on("data", (chunk) => output.push(chunk));
  child.stderr.on("data", (chunk) => errors.push(chunk));
  const killGroup = () => {
    if (child.pid && child.exitCode === null && child.signalCode === null) process.kill(-child.pid, "SIGKILL");
  };
  signal.addEventListener("abort", killGroup);
  const [status, killedBy] = await once(child, "close").finally(() => signal.removeEventListener("abort", killGroup));
  const seconds = (performance.now() - began) / 1000;
  if (status === 0) return { seconds, lines: Buffer.concat(output).toString("latin1").split("\n").filter(Boolean) };
  const [complaint] = Buffer.concat(errors).toString().trim().split("\n");
  const message = `${name} ended with ${killedBy ?? `status ${status}`}${complaint ? `: ${complaint}` : ""}`;
  throw REFUSAL.test(message) ? new Unsupported(message) : new Error(message);
}

/** Runs them one after another, and adds up their times and output. */
export async function runCommands(
  commands: readonly Command[],
  cwd: string,
  environment: Program["environment"],
  signal: AbortSignal,
): Promise<Ran> {
  let all: Ran = { seconds: 0, lines: [] };
  for (const command of commands) {
    const { seconds, lines } = await runCommand(command, cwd, environment, signal);
    all = { seconds: all.seconds + seconds, lines: all.lines.concat(lines) };
  }
  return all;
}
