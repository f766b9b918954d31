import { fstatSync, openSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { OpenFlag } from "../../protocol/call-flags.ts";
import { encodeName } from "../../protocol/names.ts";
import { readMountinfo, topMountAt } from "../mount/mountinfo.ts";
import { namespaceInodeOf, processesByNamespace } from "../mount/table/namespaces.ts";
import { UnmountFlag, umountSync } from "../sys/mounts/mount.ts";
import type { Made } from "./plan.ts";

const GRACE_MILLISECONDS = 1000;
const POLL_MILLISECONDS = 10;

/** The command's mount namespace. The supervisor and the server each hold it, so that either can clear it up. */
export class Enclosure {
  readonly #made: Made;

  /** What it opens stays open for good, so that the namespace's and the device's numbers go to nobody else. */
  constructor(made: Made, mayEscape: boolean) {
    this.#made = made;
    if (fstatSync(openSync(`/proc/${made.pid}/ns/mnt`, "r")).ino !== made.namespaceInode) {
      throw new Error("/proc belongs to another pid namespace. Mount this one's own.");
    }
    if (mayEscape) openSync(encodeName(`/proc/${made.pid}/root${made.target}`), OpenFlag.O_PATH);
  }

  /** Asks every process in the namespace to end, and kills those that are still there after a second. */
  async endProcesses(): Promise<void> {
    if (!this.#signalAll("SIGTERM")) return;
    this.#signalAll("SIGCONT");
    for (const signal of [0, "SIGKILL"] as const) {
      const deadline = performance.now() + GRACE_MILLISECONDS;
      while (this.#signalAll(signal) && performance.now() < deadline) await sleep(POLL_MILLISECONDS);
    }
  }

  /** Removes the copies of the mount from the namespace that this thread is in. Its server must have stopped. */
  withdraw(): void {
    for (const { id, target } of readMountinfo()
      .filter(({ device }) => device === this.#made.device)
      .reverse()) {
      if (topMountAt(target)?.id === id) umountSync(target, UnmountFlag.DETACH | UnmountFlag.NOFOLLOW);
    }
  }

  /** Returns whether there was any process. */
  #signalAll(signal: NodeJS.Signals | 0): boolean {
    const { namespaceInode } = this.#made;
    const pids = processesByNamespace().get(namespaceInode) ?? [];
    for (const pid of pids) {
      try {
        if (namespaceInodeOf(pid) === namespaceInode) process.kill(pid, signal);
      } catch {
        // It has ended meanwhile.
      }
    }
    return pids.length > 0;
  }
}
