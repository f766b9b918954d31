// The programs that load a mount.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs/promises";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { TREE_FILES, treeContent } from "./host/backends.ts";
import { IS_ROOT, inTime } from "./stage.ts";

/**
 * stress-ng's filesystem stressors that keep to the directory they are given. Those left out go to /, /dev, /proc or
 * other mounts, sync every filesystem or drop the machine's caches.
 */
export const STRESSORS = [
  ...["access", "chown", "copy-file", "dentry", "dir", "dirdeep", "dirmany", "dnotify", "fallocate", "filename"],
  ...["flock", "fpunch", "fsize", "hdd", "inotify", "lease", "locka", "lockf", "lockofd", "rename", "symlink"],
  ...["sync-file", "utime", "xattr"],
];
const STRESSOR_SIZES = {
  "hdd-bytes": "4m",
  "fallocate-bytes": "4m",
  "sync-file-bytes": "4m",
  "copy-file-bytes": "128m",
  "dir-dirs": 256,
  dentries: 256,
  "dirdeep-inodes": 200,
};

const NOBODY = 65_534;
/** Clients remove their files after their time is up. */
const CLEANUP_SECONDS = 45;

const flagsOf = (options: Record<string, string | number>) =>
  Object.entries(options).map(([name, value]) => `--${name}=${value}`);

/** Runs with no more rights than it needs. Resolves with its output. */
async function runClient(program: string, args: string[], cwd: string, seconds: number): Promise<string> {
  const user = IS_ROOT ? { uid: NOBODY, gid: NOBODY } : {};
  const child = spawn(program, args, { cwd, stdio: ["ignore", "pipe", "pipe"], detached: true, ...user });
  const stop = () =>
    child.pid && child.exitCode === null && child.signalCode === null && process.kill(-child.pid, "SIGKILL");
  process.on("exit", stop);
  try {
    const ended = Promise.all([once(child, "close"), text(child.stdout), text(child.stderr)]);
    const [[status, signal], stdout, stderr] = await inTime(program, ended, seconds + CLEANUP_SECONDS);
    assert.ok(status === 0, `${program} ended with ${status ?? signal}:\n${(stderr || stdout).slice(0, 2000)}`);
    return stdout;
  } finally {
    stop();
    process.off("exit", stop);
  }
}

export async function stressNg(directory: string, stressors: readonly string[], seconds: number): Promise<void> {
  const workers = Object.fromEntries(stressors.map((name) => [name, 1]));
  const flags = flagsOf({ ...workers, ...STRESSOR_SIZES, "temp-path": directory, timeout: seconds });
  await runClient("stress-ng", ["--verify", ...flags], "/", seconds);
}

/** Each job writes a file, reads it back and checks every block. Resolves with the bytes checked. */
export async function fio(directory: string, jobs: Record<string, Record<string, string | number>>): Promise<number> {
  const common = {
    "output-format": "json",
    directory,
    size: "2m",
    verify: "crc32c",
    verify_fatal: 1,
    verify_state_save: 0,
    fallocate: "none",
    unlink: 1,
  };
  const named = Object.entries(jobs).flatMap(([name, job]) => flagsOf({ name, ...job }));
  const output = await runClient("fio", [...flagsOf(common), ...named], "/", 0);
  const results: { error: number; read: { io_bytes: number } }[] = JSON.parse(output.slice(output.indexOf("{"))).jobs;
  assert.ok(
    results.every(({ error, read }) => error === 0 && read.io_bytes > 0),
    "a job of fio's verified nothing",
  );
  return results.reduce((sum, { read }) => sum + read.io_bytes, 0);
}

export function mixedFio(directory: string, seed: number): Promise<number> {
  return fio(directory, {
    small: { rw: "randwrite", bsrange: "1k-64k", numjobs: 2, randseed: seed },
    large: { rw: "write", bs: "1m", size: "4m", numjobs: 2, end_fsync: 1 },
    direct: { rw: "randwrite", bs: "16k", direct: 1, ioengine: "libaio", iodepth: 8, randseed: seed },
    mapped: { rw: "randwrite", bs: "16k", ioengine: "mmap", randseed: seed },
  });
}

/** Reads the tree's files side by side. Resolves with the bytes checked. */
export async function readTree(directory: string, seconds: number): Promise<number> {
  const deadline = performance.now() + seconds * 1000;
  let checked = 0;
  const reader = async (_: unknown, index: number) => {
    const expected = treeContent(index);
    do {
      assert.equal((await fs.readdir(directory)).length, TREE_FILES);
      assert.ok(expected.equals(await fs.readFile(join(directory, `${index}`))), `file ${index} has a wrong byte`);
      checked += expected.length;
    } while (performance.now() < deadline);
  };
  await inTime("reading", Promise.all(Array.from({ length: TREE_FILES }, reader)), seconds);
  return checked;
}

/** Clients that make, use and remove files, and carry on whatever fails. */
export class Churn {
  succeeded = 0;
  failed = 0;
  #stopped = false;
  readonly #done: Promise<unknown>;

  constructor(directory: string) {
    this.#done = Promise.all([0, 1, 2, 3].map((client) => this.#run(join(directory, `client-${client}`))));
  }

  /** Rejects if a call never returns. */
  async stop(): Promise<void> {
    this.#stopped = true;
    await inTime("a client's last call", this.#done);
  }

  async #run(home: string): Promise<void> {
    const [file, moved, link] = [join(home, "file"), join(home, "moved"), join(home, "link")];
    const steps = [
      () => fs.mkdir(home),
      () => fs.writeFile(file, Buffer.alloc(20_000, home)),
      () => fs.chmod(file, 0o600),
      () => fs.rename(file, moved),
      () => fs.symlink("moved", link),
      () => fs.readFile(link),
      () => fs.readdir(home),
      () => fs.statfs(home),
      () => fs.unlink(link),
      () => fs.unlink(moved),
      () => fs.rmdir(home),
    ];
    for (let step = 0; !this.#stopped; step++) {
      await steps[step % steps.length]?.().then(
        () => this.succeeded++,
        () => this.failed++,
      );
    }
  }
}
