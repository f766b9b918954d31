// A workload as one client runs it: the step that is timed, and the checks that keep a failure from looking fast.
import { randomBytes, randomFillSync } from "node:crypto";
import { andThen } from "../filesystem/awaitable.ts";
import type { BlockFile, Driver, Step } from "./driver.ts";
import { type Assignment, KIB, WORKLOADS } from "./workloads.ts";

export interface Job {
  readonly step: Step;
  /** What a reader of the figures has to know. */
  readonly note?: string | undefined;
  /** Closes its files, and makes the checks that are too slow to make in a step. */
  finish?(): Promise<void>;
}

const PAGE = 4 * KIB;

function expectEqual(what: string, expected: number): (found: number) => void {
  return (found) => {
    if (found !== expected) throw new Error(`${what} is ${found}, where ${expected} was expected`);
  };
}

function checked<Result>(step: Step<Result>, check: (result: Result) => void): Job {
  return { step: () => andThen(step(), check) };
}

function differs(offset: number): Error {
  return new Error(`a read at offset ${offset} returned other bytes than the file should hold`);
}

async function using(file: BlockFile, use: (file: BlockFile) => Promise<void>): Promise<void> {
  try {
    await use(file);
  } finally {
    await file.close();
  }
}

/**
 * `image` is what the file should hold. A step touches only the first word of each page, its stamp, so that the
 * client's own work does not hide the server's. Every byte is compared at the end.
 */
async function transferJob(
  driver: Driver,
  { path, size, own }: Assignment,
  block: number,
  count: number,
  writes: boolean,
): Promise<Job> {
  const image = Buffer.alloc(block * (own ? count : Math.min(count, Math.floor(size / block))));
  const expectWhole = expectEqual("the number of bytes moved", block);
  let offset = 0;
  let stamp = 0;

  const advance = (moved: number) => {
    expectWhole(moved);
    offset = (offset + block) % image.length;
  };
  const writeNext = ({ buffer, transfer }: BlockFile) => {
    for (let at = 0; at < block; at += PAGE) {
      stamp = (stamp + 1) | 0;
      buffer.writeInt32LE(stamp, at);
      image.writeInt32LE(stamp, offset + at);
    }
    return andThen(transfer(offset), advance);
  };
  const readAll = async (take: (bytes: Buffer, at: number) => void) =>
    using(await driver.file(path, block, false), async ({ buffer, transfer }) => {
      for (let at = 0; at < image.length; at += block) {
        expectWhole(await transfer(at));
        take(buffer, at);
      }
    });

  const pattern = randomFillSync(Buffer.alloc(block));
  if (own) {
    image.fill(pattern);
    await using(await driver.file(path, block, true), async (file) => {
      file.buffer.set(pattern);
      for (let written = 0; written < count; written++) await writeNext(file);
    });
  } else {
    await readAll((bytes, at) => image.set(bytes, at));
  }

  const file = await driver.file(path, block, writes);
  const { buffer } = file;
  buffer.set(pattern);
  const checkStamps = (moved: number) => {
    const start = offset;
    advance(moved);
    for (let at = 0; at < block; at += PAGE) {
      if (buffer.readInt32LE(at) !== image.readInt32LE(start + at)) throw differs(start + at);
    }
  };
  return {
    step: writes ? () => writeNext(file) : () => andThen(file.transfer(offset), checkStamps),
    note: file.direct ? undefined : "O_DIRECT was refused, so the page cache may have answered",
    async finish() {
      await file.close();
      await readAll((bytes, at) => {
        if (!bytes.equals(image.subarray(at, at + block))) throw differs(at);
      });
    },
  };
}

function expectMissing(found: boolean): void {
  if (found) throw new Error("a lookup found a name that was never made");
}

export async function makeJob(driver: Driver, assignment: Assignment): Promise<Job> {
  const { workload, path, size, own } = assignment;
  const { blocks, writes = false } = WORKLOADS[workload];
  if (blocks) return transferJob(driver, assignment, blocks.size, blocks.count, writes);
  switch (workload) {
    case "getattr":
      // A file that is not ours may change as it likes.
      return checked(await driver.getattr(path), own ? expectEqual("the size", size) : () => {});
    case "lookup":
      // No name comes twice, so the kernel cannot remember that it is missing.
      return checked(await driver.lookup(path, `${randomBytes(4).toString("hex")}-000000000000`), expectMissing);
    case "open":
      return { step: await driver.open(path) };
    case "create":
      return { step: await driver.create(path) };
    default:
      return checked(await driver.list(path), expectEqual("the number of names listed", size));
  }
}
