// Writers and readers go on while a proxy spoils calls and the server is killed. FUSEWIRE_SEED tries another seed.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { open, readFile, rename, unlink } from "node:fs/promises";
import { expect } from "vitest";
import { FAULTS } from "../../scripts/s3/proxy.ts";
import { Random } from "../../scripts/soak/random.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { needs, testWith } from "../support/needs.ts";
import { mountBucket, rclone } from "./mounting.ts";
import { describeOnBestServer, MIB, noise } from "./support.ts";

const SEED = Number(process.env.FUSEWIRE_SEED ?? 1);
const WORKERS = ["a", "b", "c"];
const LIVES = 4;
const CALLS_IN_A_LIFE = 70;
const SPOILED_PERCENT = 20;
const SIZES = [0, 1, 100, 5000, 5000, 300_000, 300_000, 2 * MIB, 9 * MIB];

/** Gives integers below a limit. */
function dice(number) {
  const random = new Random(10 * SEED + number);
  return (limit) => random.below(limit);
}

const digest = (bytes) => bytes && createHash("md5").update(bytes).digest("hex");
const digests = (files) => Object.fromEntries(Object.entries(files).map(([name, bytes]) => [name, digest(bytes)]));
const unlessMissing = (error) => (error.code === "ENOENT" ? undefined : Promise.reject(error));

function patched(old, bytes, offset) {
  const content = Buffer.alloc(Math.max(old.length, bytes.length && offset + bytes.length));
  old.copy(content);
  bytes.copy(content, Math.min(offset, content.length));
  return content;
}

/** Has files of its own, and knows each state that they may be in. There is one, unless a crash cut a change short. */
class Worker {
  acknowledged = 0;

  constructor(name, bucket, upload) {
    Object.assign(this, {
      bucket,
      upload,
      roll: dice(WORKERS.indexOf(name)),
      names: [1, 2, 3].map((number) => name + number),
    });
    this.states = [Object.fromEntries(this.names.map((each) => [each, undefined]))];
  }

  async settle(read) {
    const found = {};
    for (const name of this.names) found[name] = await read(name).catch(unlessMissing);
    expect(this.states.map(digests)).toContainEqual(digests(found));
    this.states = [found];
  }

  async step(mnt) {
    const [name, other] = [0, 1].map(() => this.names[this.roll(3)]);
    const [files] = this.states;
    const old = files[name];
    const choice = old ? this.roll(8) : 0;
    if (choice < 2) return this.#write(mnt, name, "w", Buffer.alloc(0), 0);
    if (choice < 4) return this.#write(mnt, name, "r+", old, choice === 2 ? old.length : this.roll(old.length + 1));
    if (choice === 4) return this.#change([{ [name]: undefined }], () => unlink(`${mnt}/${name}`));
    if (choice === 5 && other !== name) {
      const stages = [{ [other]: old }, { [other]: old, [name]: undefined }];
      return this.#change(stages, () => rename(`${mnt}/${name}`, `${mnt}/${other}`));
    }
    expect(digest(await readFile(`${mnt}/${name}`))).toBe(digest(old));
  }

  async #change(stages, act) {
    this.states.push(...stages.map((stage) => ({ ...this.states[0], ...stage })));
    await act();
    this.states = this.states.slice(-1);
  }

  async #write(mnt, name, flags, old, offset) {
    const bytes = noise(this.roll(1e9), SIZES[this.roll(SIZES.length)]);
    const content = patched(old, bytes, offset);
    const syncs = this.roll(3) === 0;
    const expectStored = async () => {
      expect(digest(await this.bucket.get(name))).toBe(digest(content));
      this.acknowledged++;
    };
    await this.#change([{ [name]: content }], async () => {
      const file = await open(`${mnt}/${name}`, flags);
      try {
        for (let at = 0; at < bytes.length; ) at += (await file.write(bytes, at, undefined, offset + at)).bytesWritten;
        if (syncs) await file.sync().then(expectStored);
      } finally {
        await file.close();
      }
    });
    if (this.upload === "wait") await expectStored();
  }
}

describeOnBestServer([needs.mounts()], "Under faults and kill -9", (newBucket) => {
  for (const upload of ["wait", "background"]) {
    testWith(
      [needs.tool("rclone")],
      `upload=${upload} loses no write, and reads no wrong byte`,
      async () => {
        const bucket = await newBucket();
        const options = `upload=${upload},staging=${scratchDirectory()}/staging,stall_timeout=0.5,listing_timeout=0.5`;
        const workers = WORKERS.map((name) => new Worker(name, bucket, upload));
        const [roll, planted] = [dice(WORKERS.length), new Set()];
        const spoil = () => {
          const fault = roll(100) < SPOILED_PERCENT ? FAULTS[roll(FAULTS.length)] : undefined;
          if (fault) planted.add(fault);
          return fault;
        };
        const recover = async () => {
          bucket.proxy.spoil = () => undefined;
          const server = await mountBucket(bucket, options);
          bucket.proxy.spoil = spoil;
          await Promise.all(workers.map((worker) => worker.settle((name) => readFile(`${server.mnt}/${name}`))));
          return server;
        };

        for (let life = 0; life < LIVES; life++) {
          const { child, mnt, exited, output } = await recover();
          let left = CALLS_IN_A_LIFE;
          bucket.proxy.spoil = () => {
            if (--left === 0) setTimeout(() => child.kill("SIGKILL"), roll(20));
            return spoil();
          };
          const work = async (worker) => {
            for (;;) await worker.step(mnt);
          };
          for (const { reason } of await Promise.allSettled(
            workers.map((worker) => work(worker).finally(() => child.kill("SIGKILL"))),
          )) {
            expect(reason.code, `${reason.stack}\n${output.stderr}`).toMatch(/^(ENOTCONN|ECONNABORTED)$/);
          }
          await exited;
        }

        const last = await (await recover()).stop();
        expect(last.status, last.stderr).toBe(0);
        const copy = scratchDirectory();
        await rclone(bucket, "copy", `:s3:${bucket.name}`, copy);
        const stored = Object.fromEntries(readdirSync(copy).map((name) => [name, readFileSync(`${copy}/${name}`)]));
        expect(digests(stored)).toEqual(digests(Object.assign({}, ...workers.map(({ states }) => states[0]))));
        expect(planted).toEqual(new Set(FAULTS));
        expect(workers.reduce((sum, { acknowledged }) => sum + acknowledged, 0)).toBeGreaterThan(5);
      },
      120_000,
    );
  }
});
