import fc from "fast-check";
import { expect, test } from "vitest";
import { LONG } from "../support/needs.ts";
import { drive, outcome } from "./memory-driver.ts";

const PAGE = 4096;
const MIB = 1024 * 1024;
const MAX = Number.MAX_SAFE_INTEGER;

const storageOf = (views) => [...new Set(views.map((view) => view.buffer))].map((buffer) => buffer.byteLength);

test("offsets are exact up to 2^53 - 1, and holes cost nothing", () => {
  const m = drive();
  const inode = m.file("f");
  for (const offset of [2 ** 31, 2 ** 32 + 1, MAX - 2]) {
    m.write(inode, offset, "ab");
    expect(`${m.read(inode, offset - 1, 3)}`).toBe("\0ab");
  }
  expect(m.stat(inode)).toMatchObject({ size: MAX, blocks: 24 });
  expect(m.fs.lseek({ inode, offset: 2 ** 33, find: "data" })).toBe(2 ** 53 - PAGE);
  expect(m.fs.lseek({ inode, offset: MAX - 1, find: "hole" })).toBe(MAX);
  expect(m.write(inode, MAX - 1, "xyz")).toBe(1);
  expect(outcome(() => m.write(inode, MAX, "x"))).toBe("EFBIG");
  expect(outcome(() => m.fs.setattr({ inode, size: 2 ** 53 }))).toBe("EFBIG");
  expect(outcome(() => m.fs.fallocate({ inode, offset: MAX, length: 1 }))).toBe("EFBIG");
  expect(m.fs.setattr({ inode, size: 2 ** 31 + 1 }).blocks).toBe(8);
});

test("a full filesystem writes what fits, and honours reservations", () => {
  const m = drive({ size: 3 * PAGE });
  const [a, b] = [m.file("a"), m.file("b")];
  m.fs.fallocate({ inode: b, offset: 0, length: 1, keepSize: true });
  expect(m.write(a, 100, Buffer.alloc(MIB))).toBe(8092);
  expect(outcome(() => m.write(a, 8192, "x"))).toBe("ENOSPC");
  expect([m.write(a, 0, "x"), m.write(b, 0, Buffer.alloc(MIB))]).toEqual([1, PAGE]);
});

test("storage is no larger than what is counted", () => {
  const m = drive();
  const inode = m.file("f");
  m.write(inode, 0, "tiny");
  expect(storageOf(m.views(inode, 0, 4))).toEqual([4]);
  m.write(inode, MIB, Buffer.alloc(MIB, 1));
  expect(m.views(inode, MIB, MIB)).toHaveLength(4);
  m.fs.setattr({ inode, size: MIB + 1 });
  expect(storageOf(m.views(inode, MIB, 1))).toEqual([PAGE]);
});

test("a view outlives its file unchanged", () => {
  const m = drive();
  const inode = m.file("old");
  m.write(inode, 0, "old");
  const [view] = m.views(inode, 0, 3);
  m.unlink("old");
  m.fs.forget({ inode });
  m.write(m.file("new"), 0, "new");
  expect(`${Buffer.from(view)}`).toBe("old");
});

test("thousands of pages written out of order keep their places", () => {
  const m = drive();
  const inode = m.file("f");
  for (let step = 0; step < 3000; step++) {
    const page = (step * 1237) % 3000;
    m.write(inode, page * PAGE, `${page}`.padEnd(4));
  }
  m.fs.fallocate({ inode, offset: 500 * PAGE, length: 2000 * PAGE, punchHole: true, keepSize: true });
  for (let page = 0; page < 3000; page++) {
    expect(`${m.read(inode, page * PAGE, 4)}`).toBe(page < 500 || page >= 2500 ? `${page}`.padEnd(4) : "\0\0\0\0");
  }
  expect(m.used().pages).toBe(1000);
});

const CAPACITY = 200;

/** Two files as flat bytes, with the state of each page. */
class Model {
  files = [0, 1].map(() => ({ bytes: Buffer.alloc(MIB), size: 0, pages: new Map() }));

  get used() {
    return this.files[0].pages.size + this.files[1].pages.size;
  }

  write(file, offset, data) {
    let count = 0;
    for (const page of pagesOf(offset, data.length)) {
      if (!file.pages.has(page) && this.used === CAPACITY) break;
      file.pages.set(page, "data");
      count = Math.min(data.length, (page + 1) * PAGE - offset);
    }
    if (count === 0) return "ENOSPC";
    data.copy(file.bytes, offset, 0, count);
    file.size = Math.max(file.size, offset + count);
    return count;
  }

  punch(file, start, end) {
    file.bytes.fill(0, start, end);
    for (const page of file.pages.keys()) if (page * PAGE >= start && (page + 1) * PAGE <= end) file.pages.delete(page);
  }

  allocate(file, offset, length, keepSize, zeroRange) {
    const missing = pagesOf(offset, length).filter((page) => !file.pages.has(page));
    if (this.used + missing.length > CAPACITY) return "ENOSPC";
    for (const page of missing) file.pages.set(page, "reserved");
    if (zeroRange) file.bytes.fill(0, offset, offset + length);
    if (!keepSize) file.size = Math.max(file.size, offset + length);
  }

  seek(file, offset, find) {
    if (offset >= file.size) return "ENXIO";
    const isWanted = (page) => (file.pages.get(page) === "data") === (find === "data");
    const page = pagesOf(offset, file.size - offset).find(isWanted);
    if (page !== undefined) return Math.max(offset, page * PAGE);
    return find === "data" ? "ENXIO" : file.size;
  }
}

function pagesOf(offset, length) {
  const first = Math.floor(offset / PAGE);
  return Array.from({ length: Math.ceil((offset + length) / PAGE) - first }, (_, index) => first + index);
}

const PATTERN = Buffer.from(Array.from({ length: MIB }, (_, index) => 1 + (index % 251)));

/** Each gives what the backend did and what the model expects. */
const operations = {
  write({ m, model, inode, file }, { offset, length, other }) {
    const data = PATTERN.subarray(other, other + length);
    return [outcome(() => m.write(inode, offset, data)), model.write(file, offset, data)];
  },
  truncate({ m, model, inode, file }, { offset }) {
    if (offset <= file.size) model.punch(file, offset, MIB);
    file.size = offset;
    return [m.fs.setattr({ inode, size: offset }).size, offset];
  },
  punch: ({ m, model, inode, file }, { offset, length }) => [
    m.fs.fallocate({ inode, offset, length, punchHole: true, keepSize: true }),
    model.punch(file, offset, offset + length),
  ],
  allocate: ({ m, model, inode, file }, { offset, length, keepSize, zeroRange }) => [
    outcome(() => m.fs.fallocate({ inode, offset, length, keepSize, zeroRange })),
    model.allocate(file, offset, length, keepSize, zeroRange),
  ],
  copy({ m, model, inode, file }, { offset, length, other, target }) {
    const data = Buffer.from(file.bytes.subarray(offset, Math.min(offset + length, file.size)));
    const request = { inode, offset, length, targetInode: 2 + target, targetOffset: other };
    const actual = outcome(() => m.fs.copyFileRange(request));
    if (data.length === 0) return [actual, 0];
    const overlaps = model.files[target] === file && offset < other + data.length && other < offset + data.length;
    return [actual, overlaps ? "EINVAL" : model.write(model.files[target], other, data)];
  },
};

test("content, holes and usage follow a flat model, and usage returns to zero", LONG, () => {
  const nearPage = (pages) =>
    fc.tuple(fc.nat(pages), fc.constantFrom(0, 0, 1, 70, PAGE - 1)).map(([page, rest]) => page * PAGE + rest);
  const position = fc.oneof(nearPage(2), nearPage(120), fc.nat(120 * PAGE));
  const step = fc.record({
    kind: fc.constantFrom("write", ...Object.keys(operations)),
    index: fc.nat(1),
    target: fc.nat(1),
    offset: position,
    other: position,
    length: position.map((length) => length || 1),
    keepSize: fc.boolean(),
    zeroRange: fc.boolean(),
  });
  const property = fc.property(fc.array(step, { maxLength: 40, size: "max" }), (steps) => {
    const m = drive({ size: CAPACITY * PAGE });
    const model = new Model();
    const inodes = [m.file("a"), m.file("b")];
    for (const step of steps) {
      const [inode, file] = [inodes[step.index], model.files[step.index]];
      const [actual, expected] = operations[step.kind]({ m, model, inode, file }, step);
      expect(actual).toBe(expected);
      expect(m.stat(inode)).toMatchObject({ size: file.size, blocks: file.pages.size * 8 });
      expect(m.used().pages).toBe(model.used);
      for (const offset of [0, step.other]) {
        expect(m.read(inode, offset, MIB).equals(file.bytes.subarray(offset, file.size))).toBe(true);
        for (const find of ["data", "hole"]) {
          expect(outcome(() => m.fs.lseek({ inode, offset, find }))).toBe(model.seek(file, offset, find));
        }
      }
    }
    for (const name of ["a", "b"]) m.unlink(name);
    for (const inode of inodes) m.fs.forget({ inode });
    expect(m.used()).toEqual({ pages: 0, inodes: 1 });
  });
  fc.assert(property, { seed: 20_260_101, numRuns: 150 });
});
