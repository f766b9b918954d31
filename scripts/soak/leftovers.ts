import assert from "node:assert/strict";
import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { readMountinfo } from "../../src/mount/mountinfo.ts";
import { eventually } from "./stage.ts";

/** A task may end while it is being looked at, or be another user's. */
function unlessGone<Item>(look: () => Item[]): Item[] {
  try {
    return look();
  } catch {
    return [];
  }
}

/** The start of the stat line of each thread in this mount namespace, which holds the soak's alone. */
function ownTasks(): string[] {
  const namespace = readlinkSync("/proc/self/ns/mnt");
  return readdirSync("/proc")
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => unlessGone(() => readdirSync(`/proc/${pid}/task`).map((tid) => `/proc/${pid}/task/${tid}`)))
    .flatMap((task) =>
      unlessGone(() => (readlinkSync(`${task}/ns/mnt`) === namespace ? [readFileSync(`${task}/stat`, "utf8")] : [])),
    )
    .map((stat) => stat.slice(0, stat.lastIndexOf(")") + 3));
}

export function noTaskIsStuck(): Promise<string> {
  return eventually(() => {
    const tasks = ownTasks();
    assert.ok(tasks.length > 0, "/proc shows no task of the soak's");
    assert.deepEqual(
      tasks.filter((task) => task.endsWith(" D")),
      [],
    );
    return `none of ${tasks.length} tasks`;
  });
}

export function noMountIsLeft(scratch: string): string {
  assert.deepEqual(
    readMountinfo()
      .map(({ target }) => target)
      .filter((target) => target.startsWith(`${scratch}/`)),
    [],
  );
  return "none";
}
