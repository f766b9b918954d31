// Where the recorded server and the live backend differ, and both are right.
import { statSync, truncateSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { openFlagsFor } from "../../../protocol/call-flags.ts";
import { Errno, InitFlag, OpenFlag, SetattrFlag } from "../../../protocol/index.ts";
import { errno, memory } from "../../../src/index.ts";
import { replay } from "../../../src/trace/index.ts";
import lockingMemory from "../../support/locking-memory.ts";
import { entry, fileAttr, Script } from "./scripts.ts";

async function agrees(script, filesystem = memory(), options = {}, header = {}) {
  const result = await replay(script.save(header), filesystem, options);
  expect(result.differences).toEqual([]);
  return result;
}

const differencesOf = async (script, filesystem = memory(), options = {}) =>
  (await replay(script.save(), filesystem, options)).differences;
const reasons = (omissions) => omissions.map(({ operation, reason }) => `${operation}: ${reason}`).join("\n");
const DECLINED = { errno: Errno.ENOSYS };

function withFile(options) {
  const script = new Script(options);
  script.create("a", 2);
  script.write(2, "hello");
  return script;
}

describe("listings", () => {
  const names = Array.from({ length: 300 }, (_, index) => `a rather long name ${index}`);

  function opened() {
    const script = new Script();
    for (const [index, name] of names.entries()) script.create(name, index + 2);
    script.call("OPENDIR", 1, {}, { body: { fh: 1 } });
    return script;
  }

  test("may be paged and ordered in any way, and read twice", async () => {
    const script = opened();
    script.page(0, names.slice(200).reverse());
    script.page(5000, names.slice(100, 250));
    script.page(20_000, names.slice(0, 100));
    script.page(30_000, []);
    script.page(0, [".", "..", ...names]);
    script.page(40_000, []);
    await agrees(script);
  });

  test("a surplus name shows at the end, unless it was made meanwhile or the start is missing", async () => {
    const script = opened();
    script.page(0, names.slice(1));
    script.create("new", 999);
    script.page(30_000, []);
    expect(await differencesOf(script)).toMatchObject([{ aspect: "names", path: "/", actual: `"${names[0]}"` }]);
    const late = opened();
    late.page(700, names.slice(7));
    late.page(30_000, []);
    expect(reasons((await agrees(late)).notCompared)).toContain("lacks the start");
  });

  test("pages that matched still count once a later one does not", async () => {
    // Each record takes 32 bytes, so the first 128 fill a page.
    const short = Array.from({ length: 130 }, (_, index) => `n${index}`);
    const differencesWith = (...rest) => {
      const script = new Script();
      script.page(0, [".", "..", ...short.slice(0, 126)]);
      script.page(20_000, short.slice(126));
      script.page(30_000, []);
      return differencesOf(script, { ...memory(), readdir: () => [...short.slice(0, 126), ...rest] });
    };
    expect(await differencesWith("n126", "n127", "n128", "n129")).toEqual([]);
    expect(await differencesWith("n129", "n128", "n127", "n126")).toEqual([]);
    expect(await differencesWith("n126", "n127", "n128", "n12X")).toMatchObject([
      { expected: '"n129"' },
      { actual: '"n12X"' },
    ]);
    expect(await differencesWith("n126", "n127", "n128", "n129", "n5")).toMatchObject([{ actual: "it twice" }]);
    expect(await differencesWith("n126", "n127", "n128", "n129", "more")).toMatchObject([{ actual: '"more"' }]);
  });

  test("a listing that repeats a name for ever is a difference, not a hang", async () => {
    const script = withFile();
    script.page(0, ["a", "b"]);
    function* readdir() {
      for (let count = 0; count < 100_000; count++) yield "a";
      throw new Error("the replay went on reading");
    }
    const errors = [];
    const differences = await differencesOf(
      script,
      { ...memory(), readdir },
      { onError: (error) => errors.push(error) },
    );
    expect([differences, errors]).toMatchObject([[{ actual: "it twice" }], []]);
  });

  test("a name that is listed twice is a difference", async () => {
    const script = withFile();
    script.page(0, ["a"]);
    expect(await differencesOf(script, { ...memory(), readdir: () => ["a", "a"] })).toMatchObject([
      { actual: "it twice" },
    ]);
  });
});

describe("inodes", () => {
  test("one that only the live listing told of is forgotten, and a recorded one is kept until its last FORGET", async () => {
    const script = withFile();
    script.create("b", 3);
    script.ask("FORGET", 3, { body: { nlookup: 1 } });
    const entries = [
      { name: "a", off: 1, entry_out: entry(2, fileAttr(5)).body },
      { name: "b", off: 2 },
    ];
    script.call("READDIRPLUS", 1, { body: { size: 4096 } }, { entries });
    script.ask("FORGET", 2, { body: { nlookup: 1 } });
    script.getattr(2, fileAttr(5));
    script.ask("BATCH_FORGET", 0, { forgets: [{ nodeid: 2, nlookup: 1 }] });
    const good = memory();
    const forgotten = [];
    const result = await agrees(script, { ...good, forget: ({ inode }) => void forgotten.push(inode) });
    expect(result.notSent).toEqual([]);
    expect(forgotten).toEqual([3, 3, 2]);
  });

  test("ids may be huge, reused, and different for each hard link", async () => {
    const [first, second] = [2n ** 63n + 1n, 2n ** 63n + 2n];
    const script = new Script();
    script.create("a", first);
    script.write(first, "hello");
    script.call("LINK", 1, { name: "b", body: { oldnodeid: first } }, entry(second, fileAttr(5, 2)));
    script.call("UNLINK", 1, { name: "a" });
    script.ask("FORGET", first, { body: { nlookup: 1 } });
    script.create("c", first);
    script.getattr(first, fileAttr(0));
    script.getattr(second, fileAttr(5));
    expect((await agrees(script)).notSent).toEqual([]);
  });

  test("the live backend may be the one that numbers hard links apart", async () => {
    const script = new Script();
    script.call("LOOKUP", 1, { name: "a" }, entry(2));
    script.call("LOOKUP", 1, { name: "b" }, entry(2));
    script.call("UNLINK", 1, { name: "b" });
    script.getattr(2, fileAttr());
    await agrees(script, {
      lookup: ({ name }) => ({ inode: name === "a" ? 10 : 11, ...fileAttr() }),
      unlink() {},
      getattr({ inode }) {
        if (inode === 11) throw errno("ENOENT");
        return fileAttr();
      },
    });
  });

  test("a negative entry is a miss; directories and the root's mode are compared on request", async () => {
    const script = new Script();
    script.call("LOOKUP", 1, { name: "none" }, entry(0, {}));
    script.getattr(1, { mode: 0o40700, size: 4096, nlink: 7 });
    await agrees(script);
    expect(await differencesOf(script, memory(), { compare: { directories: true } })).toHaveLength(1);
    const owned = new Script();
    owned.getattr(1, { mode: 0o40755, uid: 4321 });
    expect(await differencesOf(owned, memory(), { compare: { owner: true } })).toMatchObject([{ aspect: "owner" }]);
  });
});

describe("ENOSYS", () => {
  test.each([{}, { mknod: undefined }])("a recorded server with no CREATE and no OPEN, on %o", async (changes) => {
    const script = new Script();
    script.call("CREATE", 1, { name: "a", body: { mode: 0o100644 } }, DECLINED);
    script.call("MKNOD", 1, { name: "a", body: { mode: 0o100644 } }, entry(2));
    script.call("OPEN", 2, {}, DECLINED);
    script.write(2, "hello", 0);
    script.read(2, "hello", 0);
    expect((await agrees(script, { ...memory(), ...changes })).sent).toBe(4);
  });

  test.each([{}, { copyFileRange: undefined, statx: undefined }])("a short copy and STATX, on %o", async (changes) => {
    const script = withFile();
    script.create("b", 3);
    const body = { fh_in: 2, nodeid_out: 3, fh_out: 3, len: 2 ** 40 };
    script.call("COPY_FILE_RANGE", 2, { body }, { body: { size: 4 } });
    script.read(3, "hell");
    script.call("FLUSH", 3, { body: { fh: 3 } });
    script.call("STATX", 3, {}, { body: { stat: fileAttr(5) } });
    const differences = await differencesOf(script, { ...memory(), ...changes });
    expect(differences).toMatchObject([{ operation: "STATX", aspect: "size", expected: "5", actual: "4" }]);
  });
});

describe("dialects", () => {
  test("O_TRUNC in OPEN, a umask left to the server, and the long SETXATTR", async () => {
    const script = withFile({ flags: InitFlag.ATOMIC_O_TRUNC | InitFlag.DONT_MASK | InitFlag.SETXATTR_EXT });
    script.call("OPEN", 2, { body: { flags: OpenFlag.O_WRONLY | OpenFlag.O_TRUNC } }, { body: { fh: 7 } });
    script.getattr(2, fileAttr(0));
    script.call("MKDIR", 1, { name: "d", body: { mode: 0o777, umask: 0o027 } }, entry(3, { mode: 0o40750 }));
    script.call("SETXATTR", 2, { name: "user.a", data: Buffer.from("1") });
    script.call("GETXATTR", 2, { name: "user.a", body: { size: 9 } }, { data: Buffer.from("1") });
    expect((await agrees(script)).notSent).toEqual([]);
  });

  test("the short structs of 7.8", async () => {
    const script = withFile({ minor: 8 });
    script.read(2, "hello");
    script.getattr(2, fileAttr(5));
    expect((await agrees(script)).sent).toBe(5);
  });

  test("another architecture's open flags", async () => {
    const architecture = process.arch === "arm64" ? "x64" : "arm64";
    const script = withFile();
    script.call("OPEN", 2, { body: { flags: openFlagsFor(architecture).O_NOFOLLOW } }, { body: { fh: 7 } });
    const seen = [];
    await agrees(script, { ...memory(), open: ({ flags }) => void seen.push(flags) }, {}, { architecture });
    expect(seen).toEqual([OpenFlag.O_NOFOLLOW]);
  });
});

describe("incomplete traces", () => {
  test("one that begins after INIT and ends inside a reply", async () => {
    const script = withFile({ minor: 0 });
    script.getattr(77, fileAttr());
    script.read(2, "hello");
    const file = script.save();
    truncateSync(file, statSync(file).size - 2);
    const result = await replay(file, memory());
    expect(result).toMatchObject({ differences: [], requests: 4, sent: 3, truncatedAt: expect.any(Number) });
    expect(reasons(result.notSent)).toMatch(/^GETATTR: its inode was looked up before/);
    expect(reasons(result.notCompared)).toBe("READ: the trace holds no reply");
  });

  test("one of which most cannot be sent does not pass, unless that is ignored", async () => {
    const script = new Script({ minor: 0 });
    script.call("STATFS", 1);
    for (let count = 0; count < 5; count++) script.call("FLUSH", 1, {}, DECLINED);
    script.getattr(77, fileAttr());
    await agrees(script);
    script.read(77, "hello");
    expect(await differencesOf(script)).toMatchObject([
      { aspect: "coverage", index: -1, actual: "2 of 3 requests could not be sent" },
    ]);
    await agrees(script, memory(), { compare: { coverage: false } });
  });

  test("without contents, lengths are still compared", async () => {
    const script = withFile();
    script.read(2, "\0\0\0\0\0");
    script.read(2, "\0");
    const result = await replay(script.save({ contents: false }), memory());
    expect(result.differences).toMatchObject([{ expected: "1 bytes", actual: "5 bytes" }]);
    expect(reasons(result.notCompared)).toContain("left contents out");
  });
});

describe("order and time", () => {
  const lock = (owner, type) => ({ body: { fh: 2, owner, lk: { type, end: 99 } } });

  test("a result that a concurrent change decides is counted, and any other is a difference", async () => {
    const script = withFile();
    script.create("b", 3);
    const truncation = script.ask("SETATTR", 2, { body: { valid: SetattrFlag.SIZE } });
    script.getattr(2, fileAttr(0));
    script.getattr(3, fileAttr(9));
    script.answer(truncation, { body: { attr: fileAttr(0) } });
    const result = await replay(script.save(), memory());
    expect(result.differences).toMatchObject([{ path: "/b" }]);
    expect(reasons(result.notCompared)).toMatch(/^GETATTR: size differed, but depends on the order/);
  });

  test("waiters get a lock in the recorded order, even if the unlock's reply comes last", async () => {
    const script = withFile();
    script.call("SETLK", 2, lock(1, 1));
    const [second, third] = [2, 3].map((owner) => script.ask("SETLKW", 2, lock(owner, 1)));
    const unlock = script.ask("SETLK", 2, lock(1, 2));
    script.answer(third);
    script.call("SETLK", 2, lock(3, 2));
    script.answer(second);
    script.answer(unlock);
    expect(await agrees(script, lockingMemory(), { timeout: 2 })).toMatchObject({ notSent: [], notCompared: [] });
  });

  test("a backend that never answers times out by name", async () => {
    const script = withFile();
    script.read(2, "hello");
    script.getattr(2, fileAttr(5));
    const read = ({ caller }) =>
      new Promise((_, reject) => caller.signal.addEventListener("abort", () => reject(errno("EINTR"))));
    expect(await replay(script.save(), { ...memory(), read }, { timeout: 0.05 })).toMatchObject({
      stopped: "timeout",
      differences: [{ operation: "READ", path: "/a", aspect: "reply", actual: "no reply within 0.05 s" }],
    });
  });

  test("a paced replay sends nothing early", async () => {
    const script = withFile();
    script.time = 150e6;
    script.read(2, "hello");
    expect((await agrees(script, memory(), { paced: true })).seconds).toBeGreaterThanOrEqual(0.149);
  });

  test("it stops at maxDifferences, and refuses a bad option", async () => {
    const script = withFile();
    for (let count = 0; count < 5; count++) script.read(2, "jello");
    const result = await replay(script.save(), memory(), { maxDifferences: 2 });
    expect([result.differences.length, result.stopped]).toEqual([2, "maxDifferences"]);
    await expect(replay(script.save(), memory(), { compare: { colour: true } })).rejects.toThrow('no "colour"');
    await expect(replay(script.save(), memory(), { timeout: 0 })).rejects.toThrow("timeout must be");
  });
});
