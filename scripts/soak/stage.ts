// Starts the soak's servers, and watches them from outside.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath, pathToFileURL } from "node:url";
import { readMountinfo } from "../../src/mount/mountinfo.ts";
import { Child } from "../child.ts";
import type { Commands, Footprint, Plan, Serving, Status } from "./host/main.ts";

export const pathTo = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

/** Root of the machine, and not only of a user namespace. */
export const IS_ROOT =
  process.getuid?.() === 0 && /^\s*0\s+0\s+4294967295\s*$/.test(readFileSync("/proc/self/uid_map", "utf8"));

const HOST_SOURCES = ["random.ts", "host/main.ts", "host/backends.ts", "host/misbehaviour.ts", "host/path-store.ts"];
const PATIENCE_SECONDS = 15;
const MIB = 2 ** 20;

/** Runs the check until it passes, and gives its last failure if it does not in time. */
export async function eventually<Value>(check: () => Value): Promise<Awaited<Value>> {
  const deadline = performance.now() + PATIENCE_SECONDS * 1000;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof assert.AssertionError) || performance.now() > deadline) throw error;
      await sleep(25);
    }
  }
}

export function inTime<Value>(what: string, work: Promise<Value>, seconds = 0): Promise<Value> {
  const limit = seconds + PATIENCE_SECONDS;
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise((resolve) => {
    timer = setTimeout(resolve, limit * 1000);
  }).then(() => assert.fail(`${what} took over ${limit} s`));
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}

/** Describes the change. @throws AssertionError if it is more than warming up and fragmentation account for. */
export function checkFlat(before: Footprint, after: Footprint): string {
  const size = (figure: "heap" | "resident") =>
    `${figure} ${(before[figure] / MIB).toFixed(1)} to ${(after[figure] / MIB).toFixed(1)} MiB`;
  const count = (figure: "descriptors" | "threads") => `${figure} ${before[figure]} to ${after[figure]}`;
  const change = [size("heap"), size("resident"), count("descriptors"), count("threads")].join(", ");
  const flat =
    after.heap <= before.heap + 2 * MIB &&
    after.resident <= before.resident + 32 * MIB &&
    after.descriptors <= before.descriptors &&
    after.threads <= before.threads;
  assert.ok(flat, `it grew: ${change}`);
  return change;
}

export class Server {
  readonly mountpoint: string;
  readonly storage: string;
  readonly pid: number;
  readonly #child: Child;

  constructor({ mountpoint, storage }: Plan, child: Child, pid: number) {
    this.mountpoint = mountpoint;
    this.storage = storage;
    this.pid = pid;
    this.#child = child;
  }

  get isMounted(): boolean {
    return readMountinfo().some(({ target }) => target === this.mountpoint);
  }

  ask<Name extends keyof Commands>(name: Name, argument?: Parameters<Commands[Name]>[0], seconds = 0) {
    return this.#child.ask<Awaited<ReturnType<Commands[Name]>>>(JSON.stringify([name, argument]), seconds);
  }

  /** Waits until these parts of its status are as given. */
  reaches(expected: Partial<Status>): Promise<Status> {
    return eventually(async () => {
      const status = await this.ask("status");
      const actual = Object.fromEntries(Object.keys(expected).map((key) => [key, status[key as keyof Status]]));
      assert.deepEqual(actual, expected);
      return status;
    });
  }

  /** Nothing is open or waiting, nothing went wrong, and it serves as it was asked to. */
  isAtRest(): Promise<Status> {
    return this.reaches({ pending: 0, handles: 0, reports: [], notices: [], closed: null });
  }

  /** Rejects with how it died. */
  exited(): Promise<unknown> {
    return this.#child.next();
  }

  /** Has it unmount and exit. */
  async finish(): Promise<void> {
    await this.#child.finish();
    assert.ok(!this.isMounted, "the mount was left behind");
  }
}

export class Stage {
  readonly scratch: string;
  readonly dist: string;
  readonly seed: number;
  #count = 0;

  constructor(scratch: string, dist: string, seed: number) {
    this.scratch = scratch;
    this.dist = resolve(dist);
    this.seed = seed;
    if (!existsSync(join(dist, "src/index.js"))) throw new Error(`${dist} holds no build: run \`npm run build\``);
    // Some clients run as another user.
    chmodSync(scratch, 0o755);
    // No loader is to be in a process whose threads and memory are counted.
    const flags = ["--ignoreConfig", "--noCheck", "--noResolve", "--target", "es2023", "--module", "esnext"];
    const paths = ["--rewriteRelativeImportExtensions", "--rootDir", pathTo("."), "--outDir", scratch];
    execFileSync(pathTo("../../node_modules/.bin/tsc"), [...flags, ...paths, ...HOST_SOURCES.map(pathTo)], {
      timeout: 60_000,
    });
    writeFileSync(join(scratch, "package.json"), JSON.stringify({ type: "module" }));
  }

  directory(): string {
    const path = join(this.scratch, `${++this.#count}`);
    mkdirSync(path);
    return path;
  }

  async serve({ backend, options }: Serving): Promise<Server> {
    const plan: Plan = {
      backend,
      options: { allowOther: IS_ROOT, ...options },
      library: pathToFileURL(join(this.dist, "src/index.js")).href,
      mountpoint: this.directory(),
      storage: this.directory(),
      seed: this.seed,
    };
    const child = new Child(backend, [
      process.execPath,
      "--expose-gc",
      join(this.scratch, "host/main.js"),
      JSON.stringify(plan),
    ]);
    return new Server(plan, child, await child.next<number>());
  }
}
