// A running server, and one measured run of the client against it.
//
// The control protocol: a server takes its mountpoint as its last argument and prints {"version":"..."} once mounted.
// It answers the line `usage` with a `Usage`, and unmounts when its input ends.
import { sum } from "../src/bench/statistics.ts";
import { Child, type Command } from "./child.ts";
import type { Programs } from "./programs.ts";

/** Totals since the server started. What cannot be known is left out. */
export interface Usage {
  /** User and system time of all its threads. */
  readonly cpuSeconds?: number;
  /** By opcode name. */
  readonly requests?: Readonly<Record<string, number>>;
}

/** A directory to measure. */
export interface Target {
  readonly name: string;
  readonly version: string;
  readonly mountpoint: string;
  /** A command that its client is started through. */
  readonly launcher?: Command;
  usage(): Promise<Usage>;
  stop(): Promise<void>;
}

/** One that speaks the control protocol. */
export interface Server extends Target {
  readonly child: Child;
}

export interface Load {
  readonly workload: string;
  readonly clients: number;
}

interface Work {
  readonly operations: number;
  readonly seconds: number;
}

/** What the client did and what the server used, without the client's preparation and cleaning up. */
export interface Sample extends Usage, Work {}

export async function startServer(programs: Programs, name: string, command: Command): Promise<Server> {
  const mountpoint = programs.newFolder();
  const child = new Child(name, [...command, mountpoint]);
  const { version } = await child.next<{ version: string }>();
  return { name, version, mountpoint, child, usage: () => child.ask("usage"), stop: () => child.finish() };
}

/** Resolves when the client has made its files and waits for the line that starts it. */
export async function prepareClient(programs: Programs, target: Target, load: Load, seconds: number): Promise<Child> {
  const command: Command = [...programs.client(), target.mountpoint, load.workload, `${load.clients}`, `${seconds}`];
  const client = new Child(
    `the client of ${target.name}`,
    target.launcher ? [...target.launcher, ...command] : command,
  );
  await client.next();
  return client;
}

/** Adds what the server used meanwhile to the result of `work`. */
export async function metered(target: Target, work: () => Work | Promise<Work>): Promise<Sample> {
  const before = await target.usage();
  const done = await work();
  const after = await target.usage();
  const requests = Object.entries(after.requests ?? {})
    .map(([opcode, count]) => [opcode, count - (before.requests?.[opcode] ?? 0)] as const)
    .filter(([, count]) => count > 0);
  return {
    ...done,
    cpuSeconds: after.cpuSeconds === undefined ? undefined : after.cpuSeconds - (before.cpuSeconds ?? 0),
    requests: after.requests && Object.fromEntries(requests),
  };
}

export async function measure(programs: Programs, target: Target, load: Load, seconds: number): Promise<Sample> {
  const client = await prepareClient(programs, target, load, seconds);
  const sample = await metered(target, () => client.ask<Work>("", seconds));
  await client.finish();
  return sample;
}

export function requestsIn({ requests = {} }: Usage): number {
  return sum(Object.values(requests));
}
