import { setTimeout as sleep } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { Budget } from "../../../src/backends/store/contents/prefetch.ts";
import { errno } from "../../../src/index.ts";
import { LONG } from "../../support/needs.ts";
import { BARE, Bucket } from "./bucket.ts";
import { connectStore, filesUnder, MIB, noise } from "./support.ts";

const STEP = 256 * 1024;
const CONTENT = noise(48 * MIB);

const rangesIn = (bucket) => bucket.calls.splice(0).filter(({ method }) => method === "getRange");
const bytesIn = (ranges) => ranges.reduce((sum, { length }) => sum + length, 0);

async function expectBytes(file, offset, length, content = CONTENT) {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, offset);
  expect(buffer.subarray(0, bytesRead).equals(content.subarray(offset, offset + length)), `at ${offset}`).toBe(true);
}

test("read-ahead grows while reading is in order, runs in parallel, and fetches each byte once", async () => {
  const bucket = new Bucket({ f: CONTENT });
  let [running, most] = [0, 0];
  bucket.around = async (_, proceed) => {
    most = Math.max(most, ++running);
    await sleep(20);
    running--;
    return proceed();
  };
  const { client } = await connectStore(bucket.store());
  const file = await client.open("/f");
  await expectBytes(file, 0, 4096);
  expect(rangesIn(bucket)).toMatchObject([{ offset: 0, length: MIB }]);
  for (let offset = 4096; offset < CONTENT.length; offset += STEP) await expectBytes(file, offset, STEP);
  const ranges = rangesIn(bucket);
  expect(bytesIn(ranges)).toBe(CONTENT.length - MIB);
  expect(Math.max(...ranges.map(({ length }) => length))).toBeGreaterThan(4 * MIB);
  expect(ranges.length).toBeLessThan(30);
  expect(most).toBeGreaterThanOrEqual(3);
});

test("it stops when reading is not in order, and follows two places in one file", async () => {
  const bucket = new Bucket({ f: CONTENT });
  const { client } = await connectStore(bucket.store());
  const file = await client.open("/f");
  for (let offset = 0; offset < 2 * MIB; offset += STEP) await expectBytes(file, offset, STEP);
  rangesIn(bucket);
  for (let count = 0; count < 30; count++) await expectBytes(file, (16 + ((count * 7) % 30)) * MIB + 13, 4096);
  expect(rangesIn(bucket).map(({ length }) => length)).toEqual(Array(30).fill(128 * 1024));
  for (let offset = 0; offset < 8 * MIB; offset += STEP)
    for (const start of [0, 30 * MIB]) await expectBytes(file, start + offset, STEP);
  expect(rangesIn(bucket).length).toBeLessThan(50);
});

test("64 readers and some idle ones stay within one budget, and little is fetched twice", LONG, async () => {
  const content = CONTENT.subarray(0, 2 * MIB);
  const bucket = new Bucket({ f: content, large: CONTENT });
  let [held, most] = [0, 0];
  const { take, give } = Budget.prototype;
  const count = (pages, sign) => {
    held += sign * bytesIn(pages);
    most = Math.max(most, held);
    return pages;
  };
  vi.spyOn(Budget.prototype, "take").mockImplementation(function (bytes) {
    return count(take.call(this, bytes), 1);
  });
  vi.spyOn(Budget.prototype, "give").mockImplementation(function (pages) {
    give.call(this, count(pages, -1));
  });
  const { client } = await connectStore(bucket.store(), { prefetch: 32 * MIB });
  const idle = await client.open("/large");
  for (let offset = 0; offset < 8 * MIB; offset += STEP) await expectBytes(idle, offset, STEP);
  expect(held).toBeGreaterThan(20 * MIB);
  rangesIn(bucket);
  bucket.latency = 2;
  const readers = Array.from({ length: 64 }, async () => {
    const file = await client.open("/f");
    for (let offset = 0; offset < content.length; offset += STEP) await expectBytes(file, offset, STEP, content);
    await file.close();
  });
  await Promise.all(readers);
  expect(bytesIn(rangesIn(bucket))).toBeLessThan(1.2 * 64 * content.length);
  await expectBytes(idle, 8 * MIB, STEP);
  await idle.close();
  // What a waiting read needs comes on top.
  expect(most).toBeLessThanOrEqual(32 * MIB + 64 * STEP);
  expect(held).toBe(0);
  vi.restoreAllMocks();
});

test("an open file reads its own version or fails, and the next open gets the new one", async () => {
  const [old, changed] = [CONTENT.subarray(0, 4 * MIB), CONTENT.subarray(4 * MIB, 8 * MIB)];
  const bucket = new Bucket({ f: old });
  const { client, log } = await connectStore(bucket.store(), { listingTimeout: 60 });
  const file = await client.open("/f");
  await expectBytes(file, 0, 100, old);
  bucket.set("f", changed);
  for (const offset of [3 * MIB, 2 * MIB])
    await expect(expectBytes(file, offset, 100)).rejects.toMatchObject({ code: "ESTALE" });
  await expectBytes(file, 1000, 100, old);
  expect(log).toEqual(['"f" was changed or removed by another writer while it was being read.']);
  await expectBytes(await client.open("/f"), 3 * MIB, 100, changed);
});

test("without versions, an object is fetched whole, so ranges of two never meet", async () => {
  const [old, changed] = [CONTENT.subarray(0, 3 * MIB), CONTENT.subarray(3 * MIB, 6 * MIB)];
  const bucket = new Bucket({ f: old });
  const { client, staging } = await connectStore(bucket.store({ without: ["versions"] }), { listingTimeout: 60 });
  const file = await client.open("/f");
  bucket.set("f", changed);
  await expectBytes(file, 2.5 * MIB, 100, old);
  await file.close();
  expect(bucket.takeCalls().slice(2)).toEqual(["get f"]);
  expect(filesUnder(staging)).toEqual(["format.json"]);
  await expectBytes(await client.open("/f"), 0, 100, changed);
});

test.each([{}, BARE])("an open file outlives a rename, a replacement and an unlink (%j)", async (features) => {
  const content = CONTENT.subarray(0, 3 * MIB);
  const bucket = new Bucket({ "d/moved": content, replaced: content, removed: content, other: "other" });
  const { client, log } = await connectStore(bucket.store(features));
  const files = await Promise.all(["/d/moved", "/replaced", "/removed"].map((path) => client.open(path)));
  await client.rename("/d", "/e");
  await client.rename("/other", "/replaced");
  await client.unlink("/removed");
  expect([...bucket.objects.keys()].sort()).toEqual(["e/moved", "replaced"]);
  for (const file of files) await expectBytes(file, 2.5 * MIB, STEP, content);
  expect(log).toEqual([]);
});

test("a body that is cut or stalls is taken up where it stopped", async () => {
  const content = CONTENT.subarray(0, 900_000);
  const bucket = new Bucket({ f: content });
  const endings = [() => {}, () => Promise.reject(errno("ECONNRESET")), () => new Promise(() => {})];
  async function* spoiled(body, ending) {
    yield body.next().value;
    await ending();
  }
  bucket.around = async ({ method }, proceed) =>
    method === "getRange" && endings.length > 0 ? spoiled(await proceed(), endings.shift()) : proceed();
  const { client, log } = await connectStore(bucket.store(), { stallTimeout: 0.3 });
  expect((await client.readFile("/f")).equals(content)).toBe(true);
  const ranges = rangesIn(bucket);
  expect(ranges.map(({ offset }) => offset)).toEqual([0, 60_000, 120_000, 180_000]);
  expect(ranges[2].signal.aborted).toBe(true);
  expect(log).toEqual([]);
});

test("a failure reaches the program, its cause the log, and the next read tries again", async () => {
  const bucket = new Bucket({ f: CONTENT.subarray(0, 3 * MIB) });
  const { client, log } = await connectStore(bucket.store(), { retryTimeout: 0.1 });
  const file = await client.open("/f");
  const failures = [
    [errno("EACCES", "no"), "EACCES", 'Reading "f" failed: EACCES: no.'],
    [new Error("odd"), "EIO", expect.stringMatching(/^Reading "f" failed: odd, at .*reading\.test\.ts:\d+:\d+\.$/)],
    [
      new Error("fetch failed", { cause: errno("ECONNREFUSED") }),
      "EIO",
      'Reading "f" failed: fetch failed: ECONNREFUSED.',
    ],
  ];
  for (const [error, code, line] of failures) {
    bucket.around = () => Promise.reject(error);
    rangesIn(bucket);
    await expect(expectBytes(file, 2 * MIB, 100)).rejects.toMatchObject({ code });
    expect(rangesIn(bucket).length > 1).toBe(error.cause !== undefined);
    expect(log.splice(0)).toEqual([line]);
  }
  bucket.around = (_, proceed) => proceed();
  await expectBytes(file, 2 * MIB, 100);
});
