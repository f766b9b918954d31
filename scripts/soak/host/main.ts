// A server for the soak to work on, which takes commands on its input. It is compiled apart from the library, so it
// imports only types from there.
//
//   node --expose-gc main.js PLAN_AS_JSON
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { inspect, isDeepStrictEqual } from "node:util";
import type * as Fusewire from "fusewire";
import { type BackendName, backendsOf, type Controls } from "./backends.ts";

export interface Serving {
  /** With `threads` among the options, a backend as `mountInWorker` takes it. */
  readonly backend: BackendName | (string & {});
  readonly options: Fusewire.WorkerMountOptions;
}

export interface Plan extends Serving {
  readonly library: string;
  readonly mountpoint: string;
  readonly storage: string;
  readonly seed: number;
}

export interface Status extends Pick<Fusewire.MountStats, "requests" | "pending" | "handles"> {
  /** How often `onError` was called, and the first things that it was told. */
  readonly reportCount: number;
  readonly reports: readonly string[];
  /** Why a fast path is not used. */
  readonly notices: readonly string[];
  readonly closed: Fusewire.CloseReason | null;
}

export interface Footprint {
  readonly heap: number;
  readonly resident: number;
  readonly descriptors: number;
  readonly threads: number;
}

export type Commands = typeof commands;

const KEPT_REPORTS = 3;
const SETTLE_MILLISECONDS = 500;

const plan: Plan = JSON.parse(process.argv[2] ?? "");
const library: typeof Fusewire = await import(plan.library);
const controls: Controls = { gate: undefined, calm: false };
const backends = backendsOf(library, plan.storage, plan.seed, controls);
const told = { reportCount: 0, reports: [] as string[], notices: [] as string[] };
let closed: Status["closed"] = null;
let openGate = () => {};

function onError(error: unknown, operation: string): void {
  if (operation === "notice") told.notices.push(String(error));
  else if (told.reportCount++ < KEPT_REPORTS) told.reports.push(`${operation}: ${inspect(error)}`);
}

async function mountAsPlanned(): Promise<Fusewire.Mounted> {
  const options = { ...plan.options, onError };
  const made = await (options.threads
    ? library.mountInWorker(plan.backend, plan.mountpoint, options)
    : library.mount(backends[plan.backend as BackendName](), plan.mountpoint, options));
  closed = null;
  made.closed.then((reason) => {
    closed = reason;
  });
  return made;
}

let mounted = await mountAsPlanned();

const commands = {
  status(): Status {
    const { requests, pending, handles } = mounted.stats();
    return { requests, pending, handles, closed, ...told };
  },

  async footprint(): Promise<Footprint> {
    // Finalizers run between collections, and free what the next one collects.
    for (let pass = 0; pass < 2; pass++) {
      globalThis.gc?.();
      await sleep(10);
    }
    const { heapUsed: heap, rss: resident } = process.memoryUsage();
    const count = (directory: string) => readdirSync(`/proc/self/${directory}`).length;
    const sample = () => ({ descriptors: count("fd"), threads: count("task") });
    // A new mount's threads open files while they start.
    let before: object;
    let now = sample();
    do {
      before = now;
      await sleep(SETTLE_MILLISECONDS);
      now = sample();
    } while (!isDeepStrictEqual(before, now));
    return { heap, resident, ...now };
  },

  /** Gives the code of the error, if there is one. */
  unmount: (how: Fusewire.UnmountOptions): Promise<string | null> =>
    mounted.unmount(how).then(
      () => null,
      (error: Fusewire.MountError) => error.code,
    ),

  /** Uses the mount, ends it and makes a new one, so many times. */
  async cycle(count: number): Promise<void> {
    const file = join(plan.mountpoint, "file");
    for (let index = 0; index < count; index++) {
      await writeFile(file, `${index}`, { flag: "wx" });
      assert.equal(await readFile(file, "utf8"), `${index}`);
      await mounted.unmount({ force: index % 4 === 3 });
      assert.equal(await mounted.closed, "unmounted");
      mounted = await mountAsPlanned();
    }
  },

  hold(): void {
    controls.gate = new Promise((resolve) => {
      openGate = resolve;
    });
  },

  release(): void {
    controls.gate = undefined;
    openGate();
  },

  calm(): void {
    controls.calm = true;
  },
};

console.log(process.pid);
for await (const line of createInterface({ input: process.stdin })) {
  const [name, argument]: [keyof Commands, never] = JSON.parse(line);
  console.log(JSON.stringify((await commands[name](argument)) ?? null));
}
await mounted.unmount();
