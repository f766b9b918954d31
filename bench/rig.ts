// What a group measures with: one user's folders, servers and clients, which all go when the group ends.
import { spawnSync } from "node:child_process";
import { setMaxListeners } from "node:events";
import { chownSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { Child, type Command, killChildren } from "../scripts/child.ts";
import type { Pace } from "../src/bench/programs/measure.ts";
import { type Site, Targets } from "../src/bench/targets.ts";
import { Unsupported } from "../src/bench/workloads.ts";
import { readMountinfo } from "../src/mount/mountinfo.ts";
import { unmount } from "../src/mount/unmount.ts";
import type { User } from "./figures.ts";

export const pathTo = (relative: string) => fileURLToPath(new URL(relative, import.meta.url));

const NOBODY = { uid: 65534, gid: 65534 };
const SILENT_SECONDS = 120;
const MOUNT_MILLISECONDS = 10_000;

/** What the command line says. */
export interface Choices extends Partial<Pace> {
  readonly servers?: readonly string[];
  readonly workloads?: readonly string[];
  readonly clients?: readonly number[];
  readonly tree?: string;
  readonly libfuse?: string;
  readonly fuseNative?: string;
}

/**
 * Starts a server. One that shows a directory shows `source`.
 * @throws Unsupported if it cannot run here, which skips it with a note.
 */
export type Starter = (rig: Rig, label: string, source: string) => Promise<Site>;

/** Runs a program to its end, and returns its output. */
export function run([program, ...args]: Command, cwd?: string): string {
  const { status, error, stdout, stderr } = spawnSync(program, args, { cwd, encoding: "utf8", timeout: 120_000 });
  if (error && "code" in error && error.code === "ENOENT") throw new Unsupported(`${program} is not installed`);
  if (status !== 0) throw new Error(`${program} failed: ${error?.message ?? stdout + stderr}`.trim());
  return stdout;
}

export class Rig {
  readonly choices: Choices;
  readonly pace: Pace;
  /** Undefined for root. */
  readonly account: typeof NOBODY | undefined;
  /** The engine, on the built package: no loader is in a measured process unless its backend is a module. */
  readonly engine: Targets;
  /** For the page: the versions of the peers, and what a reader has to know. */
  readonly versions = new Set<string>();
  readonly notes = new Set<string>();
  readonly #folders: string[] = [];
  readonly #peers: { child: Child; root: string }[] = [];
  /** A server that reported a fallback or an error would give figures under a wrong label. */
  readonly #complaints: string[] = [];

  constructor(user: User, choices: Choices, usual: Pace) {
    this.choices = choices;
    this.pace = { rounds: choices.rounds ?? usual.rounds, seconds: choices.seconds ?? usual.seconds };
    this.account = user === "root" ? undefined : NOBODY;
    const never = new AbortController().signal;
    setMaxListeners(0, never);
    this.engine = new Targets(
      { timeout: SILENT_SECONDS, roundSeconds: this.pace.seconds, stop: never, hurry: never },
      {
        build: new URL("../dist/src/bench/processes/remote.js", import.meta.url).href,
        user: this.account,
        onNotice: (name, line) => {
          console.error(`${name}: ${line}`);
          if (line.startsWith("fusewire: ")) this.#complaints.push(`${name} said: ${line}`);
        },
      },
    );
  }

  /** An empty one, which belongs to the user. */
  newFolder(): string {
    const folder = mkdtempSync(join(tmpdir(), "folder-"));
    this.#folders.push(folder);
    if (this.account) chownSync(folder, this.account.uid, this.account.gid);
    return folder;
  }

  /** Gives the user a tree that root has made. */
  handOver(path: string): void {
    if (this.account) run(["chown", "-hR", `${this.account.uid}:${this.account.gid}`, path]);
  }

  /** Those of the workloads that were asked for. */
  chosen<Name extends string>(workloads: readonly Name[]): Name[] {
    return workloads.filter((name) => this.choices.workloads?.includes(name) ?? true);
  }

  /** Starts those that were asked for and can run here. `fill` gets each one's source first. */
  async start(servers: Readonly<Record<string, Starter>>, fill?: (source: string, label: string) => void) {
    const sites: Site[] = [];
    for (const [label, starter] of Object.entries(servers)) {
      if (this.choices.servers?.includes(label) === false) continue;
      const source = this.newFolder();
      fill?.(source, label);
      try {
        sites.push(await starter(this, label, source));
      } catch (error) {
        if (!(error instanceof Unsupported)) throw error;
        this.notes.add(`Skipped ${label}: ${error.message}.`);
      }
    }
    return sites;
  }

  /** Runs a server that takes its mountpoint as its last argument, stays in the foreground, and ends when unmounted. */
  async mountPeer(label: string, command: Command): Promise<{ child: Child; root: string }> {
    const root = this.newFolder();
    const peer = { child: new Child(label, [...command, root], this.account), root };
    const deadline = performance.now() + MOUNT_MILLISECONDS;
    while (!readMountinfo().some(({ target }) => target === root)) {
      if (performance.now() > deadline) throw new Error(`${label} did not mount`);
      await sleep(10);
    }
    this.#peers.push(peer);
    return peer;
  }

  /** Resolves with what went wrong, now or earlier. */
  async close(): Promise<string[]> {
    const problems = await this.engine.close();
    for (const { child, root } of this.#peers) {
      await unmount(root, { lazy: true })
        .then(() => child.finish())
        .catch((error: Error) => problems.push(error.message));
    }
    killChildren();
    for (const folder of this.#folders) rmSync(folder, { recursive: true, force: true });
    return [...this.#complaints, ...problems];
  }
}
