// A running server, and one measured run of the client against it.
//
// The control protocol: a server takes its mountpoint as its last argument and prints {"version":"..."} once mounted.
// It answers the line `usage` with a `Usage`, and unmounts when its input ends.
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { Child, type Command } from "./child.ts";
import type { Programs } from "./programs.ts";

/** Totals since the server started. */
export interface Usage {
  /** User and system time of all its threads, including those that have ended. */
  readonly cpuSeconds: number;
  /** By opcode name. */
  readonly requests: Readonly<Record<string, number>>;
}

export interface Server {
  readonly name: string;
  readonly version: string;
  readonly mountpoint: string;
  readonly child: Child;
}

export interface Load {
  readonly workload: string;
  readonly clients: number;
}

/** What the client did and what the server used, without the client's preparation and cleaning up. */
export interface Sample extends Usage {
  readonly operations: number;
  readonly seconds: number;
}

export async function startServer(programs: Programs, name: string, command: Command): Promise<Server> {
  const mountpoint = mkdtempSync(join(programs.scratch, "mount-"));
  const child = new Child(name, [...command, mountpoint]);
  const { version } = await child.next<{ version: string }>();
  return { name, version, mountpoint, child };
}

/** Resolves when the client has made its files and waits for the line that starts it. */
export async function prepareClient(programs: Programs, server: Server, load: Load, seconds: number): Promise<Child> {
  const args = [server.mountpoint, load.workload, String(load.clients), String(seconds)];
  const client = new Child(`the client of ${server.name}`, [...programs.client(), ...args]);
  await client.next();
  return client;
}

export async function measure(programs: Programs, server: Server, load: Load, seconds: number): Promise<Sample> {
  const client = await prepareClient(programs, server, load, seconds);
  const before = await server.child.ask<Usage>("usage");
  const done = await client.ask<{ operations: number; seconds: number }>("", seconds);
  const after = await server.child.ask<Usage>("usage");
  await client.finish();
  const requests = Object.entries(after.requests)
    .map(([opcode, count]) => [opcode, count - (before.requests[opcode] ?? 0)] as const)
    .filter(([, count]) => count > 0);
  return { ...done, cpuSeconds: after.cpuSeconds - before.cpuSeconds, requests: Object.fromEntries(requests) };
}
