// What the store group measures. Each trial checks the results that it times.
import { randomBytes } from "node:crypto";
import { appendFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "../../scripts/child.ts";
import type { makeBucket } from "../../scripts/s3/bucket.ts";
import type { Ceph } from "../../scripts/s3/ceph.ts";
import { MIB } from "../../src/bench/workloads.ts";
import { startListings } from "./listings.ts";
import { BUCKET, type BucketMount, type ServerName, type Stage } from "./stage.ts";

export const ROWS = {
  du: "du of 1,000 objects",
  ls: "ls -l of 1,000 objects",
  read: "read 128 MiB",
  commit: "copy and commit 20 files",
  background: "copy and commit 20 files, in the background",
  writing: "write 2 GiB",
  reading: "read 2 GiB",
  readers: "read 64 objects of 32 MiB at once",
  few: "ls -l of 10,000 keys",
  many: "ls -l of 100,000 keys",
};

export const memoryOf = (row: string) => `${row}, memory`;

export interface Setting {
  readonly stage: Stage;
  readonly ceph: Ceph;
  /** Reached without delay. */
  readonly bucket: Awaited<ReturnType<typeof makeBucket>>;
  readonly rounds: number;
  /** Those of the servers that were asked for, and are installed. */
  among(...names: ServerName[]): ServerName[];
  /** Adds a round's figure. Of the rounds' `calls`, the most are kept. */
  note(row: string, server: ServerName, unit: "ms" | "MiB", value: number, calls?: number): void;
}

const AT_ONCE = 8;
const UPLOAD_MILLISECONDS = 60_000;

const numbers = (count: number) => Array.from({ length: count }, (_, number) => number);
const linesIn = (output: string) => output.split("\n").length - 1;

/** Each round starts with another server. */
function inTurn<Item>(items: readonly Item[], round: number): Item[] {
  const first = round % items.length;
  return [...items.slice(first), ...items.slice(0, first)];
}

function insist(holds: boolean, what: string): void {
  if (!holds) throw new Error(what);
}

async function mountEach({ stage, ceph, among }: Setting, ...names: ServerName[]) {
  const mounts: [ServerName, BucketMount][] = [];
  for (const name of among(...names)) mounts.push([name, await stage.mount(name, ceph.connect)]);
  return mounts;
}

/** s3fs sees only directories that have an object of their own. */
const makeDirectory = ({ bucket }: Setting, name: string) =>
  bucket.put(`${name}/`, "", { "content-type": "application/x-directory", "x-amz-meta-mode": 0o40777 });

const READABLE = { "x-amz-meta-mode": 0o100644 };

/** Stores the bytes under each key, so that no cache can answer for another. Returns a local file of them. */
async function plant({ stage, bucket }: Setting, size: number, [first = "", ...others]: string[]): Promise<string> {
  const [content, file] = [randomBytes(size), join(stage.rig.newFolder(), "original")];
  writeFileSync(file, content);
  await bucket.put(first, content, READABLE);
  const headers = { "x-amz-copy-source": `/${BUCKET}/${first}` };
  for (const key of others) await bucket.send({ method: "PUT", key, headers });
  return file;
}

async function list(setting: Setting): Promise<void> {
  const count = 1000;
  await makeDirectory(setting, "listed");
  const left = numbers(count).values();
  const fill = async () => {
    for (const number of left) await setting.bucket.put(`listed/file-${number}`, "x", READABLE);
  };
  await Promise.all(numbers(AT_ONCE).map(fill));
  const programs = [
    [ROWS.du, "du", "-a"],
    [ROWS.ls, "ls", "-l"],
  ] as const;
  for (const [row, ...command] of programs) {
    for (const [name, mount] of await mountEach(setting, "fusewire", "rclone", "s3fs")) {
      const { seconds, calls, output } = await mount.time([...command, join(mount.root, "listed")]);
      insist(linesIn(output) === count + 1, `${command[0]} saw ${linesIn(output) - 1} files on ${name}`);
      setting.note(row, name, "ms", 1000 * seconds, calls);
    }
  }
}

async function read(setting: Setting): Promise<void> {
  const size = 128 * MIB;
  const [warming = "", ...keys] = numbers(setting.rounds + 1).map((round) => `read-${round}`);
  const original = await plant(setting, size, [warming, ...keys]);
  const mounts = await mountEach(setting, "fusewire", "rclone", "s3fs");
  // Each turn gets the pages that the last one gave back. In a virtual machine, new ones can double a turn's time.
  const uncache = (mount: BucketMount, key: string) =>
    mount.time(["dd", `if=${join(mount.root, key)}`, "iflag=nocache", "count=0"]);
  for (const [, mount] of mounts) {
    await mount.time(["cmp", original, join(mount.root, warming)]);
    await uncache(mount, warming);
  }
  for (const [round, key] of keys.entries()) {
    for (const [name, mount] of inTurn(mounts, round)) {
      const { seconds, calls } = await mount.time(["dd", `if=${join(mount.root, key)}`, "of=/dev/null", "bs=128k"]);
      setting.note(ROWS.read, name, "ms", 1000 * seconds, calls);
      await uncache(mount, key);
      await mount.settle();
    }
  }
}

/** The time ends when git returns. The next turn starts once the commit is in the bucket. */
async function commitOn(setting: Setting, row: string, rounds: number, ...names: ServerName[]): Promise<void> {
  const source = setting.stage.rig.newFolder();
  for (const number of numbers(20)) writeFileSync(join(source, `file-${number}`), randomBytes(1000).toString("hex"));
  const mounts = await mountEach(setting, ...names);
  for (const round of numbers(rounds)) {
    for (const [name, mount] of inTurn(mounts, round)) {
      const folder = `${name}-${round}`;
      const git = (...args: string[]): Command => ["git", "-C", join(mount.root, folder), ...args];
      const { seconds, calls } = await mount.time(
        ["cp", "-r", source, join(mount.root, folder)],
        git("init", "-q", "-b", "main"),
        git("add", "."),
        git("commit", "-qm", "one"),
      );
      setting.note(row, name, "ms", 1000 * seconds, calls);
      const { output } = await mount.time(git("rev-parse", "HEAD"));
      const stored = () =>
        setting.bucket.fetch({ method: "GET", key: `${folder}/.git/refs/heads/main` }).then(String, String);
      for (const began = performance.now(); (await stored()) !== output; await sleep(100)) {
        insist(performance.now() - began < UPLOAD_MILLISECONDS, `${name} did not store its commit`);
      }
      await mount.settle();
    }
  }
}

async function memory(setting: Setting): Promise<void> {
  const { stage, ceph, note } = setting;
  const peakOf = async (row: string, commands: (root: string) => Command[]) => {
    const mount = await stage.mount("fusewire", ceph.connect);
    await Promise.all(commands(mount.root).map((command) => mount.time(command)));
    note(row, "fusewire", "MiB", mount.peakMebibytes());
  };
  // No power of two, so that bytes from a wrong offset would differ.
  const [large, piece] = [join(stage.rig.newFolder(), "large"), randomBytes(16 * MIB + 1)];
  for (let left = 2048 * MIB; left > 0; left -= piece.length) appendFileSync(large, piece.subarray(0, left));
  await peakOf(ROWS.writing, (root) => [["cp", large, root]]);
  await peakOf(ROWS.reading, (root) => [["cmp", large, join(root, "large")]]);
  const keys = numbers(64).map((number) => `readers/${number}`);
  const original = await plant(setting, 32 * MIB, keys);
  await peakOf(ROWS.readers, (root) => keys.map((key) => ["cmp", original, join(root, key)]));
}

async function scale({ stage, rounds, note }: Setting): Promise<void> {
  const sizes = Object.entries({ [ROWS.few]: 10_000, [ROWS.many]: 100_000 });
  const server = await startListings(sizes.map(([, count]) => count));
  try {
    for (const round of numbers(rounds)) {
      for (const [row, count] of inTurn(sizes, round)) {
        const mount = await stage.mount("fusewire", server.connect);
        const { seconds, calls, output } = await mount.time(["ls", "-l", join(mount.root, String(count))]);
        insist(linesIn(output) === count + 1, `ls saw ${linesIn(output) - 1} of ${count} keys`);
        note(row, "fusewire", "ms", 1000 * seconds, calls);
        note(memoryOf(row), "fusewire", "MiB", mount.peakMebibytes());
      }
    }
  } finally {
    server.stop();
  }
}

export const TRIALS = {
  "s3-list": list,
  "s3-read": read,
  // One round, as s3fs takes a minute.
  "s3-commit": (setting: Setting) => commitOn(setting, ROWS.commit, 1, "fusewire", "s3fs"),
  "s3-background": (setting: Setting) => commitOn(setting, ROWS.background, setting.rounds, "background", "rclone"),
  "s3-scale": scale,
  "s3-memory": memory,
};
