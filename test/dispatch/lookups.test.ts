import { describe, expect, test } from "vitest";
import { connect, connectAndOpen, deferred, FILE, turn } from "../support/loopback-kernel.ts";

const entry = (inode, size = 0) => ({ inode, size, mode: FILE });
const page = (kernel, offset = 0n, operation = "READDIR") =>
  kernel.send(operation, 1, { body: { fh: 2, size: 4096, offset } });
const namesOf = ({ reply }) => reply.entries.map(({ name }) => name);
const numbers = (count, from = 10) => Array.from({ length: count }, (_, index) => String(from + index));

function recording(filesystem, start = connect) {
  const forgotten = [];
  return { forgotten, kernel: start({ forget: ({ inode }) => void forgotten.push(inode), ...filesystem }) };
}

function listAll(kernel, operation, each = (_name) => {}) {
  const names = [];
  for (let offset = 0n; ; ) {
    const { entries } = page(kernel, offset, operation).reply;
    if (entries.length === 0) return names;
    // The kernel may drop a reply's tail, and ask for it again.
    for (const { name, off } of operation === "READDIR" ? entries.slice(0, 100) : entries) {
      names.push(name);
      each(name);
      offset = off;
    }
  }
}

describe("lookup counts", () => {
  test("an inode is forgotten when its last count goes, and the root never", () => {
    const { kernel, forgotten } = recording({});
    for (let count = 0; count < 3; count++) kernel.send("LOOKUP", 1, { name: "2" });
    kernel.forget(2, 2);
    expect(forgotten).toEqual([]);
    for (const inode of [2, 2, 1, 99]) kernel.forget(inode);
    expect([forgotten, kernel.stats().inodes, kernel.answered.length]).toEqual([[2], 1, 4]);
  });

  test("a miss is ENOENT, or a cached entry for inode 0", () => {
    const miss = (options) => connect({ lookup: () => undefined }, options).send("LOOKUP", 1, { name: "a" });
    expect(miss({}).status).toBe("ENOENT");
    expect(miss({ negativeTimeout: 3 }).reply.body).toMatchObject({ nodeid: 0n, entry_valid: 3n });
  });

  test("undelivered replies count for nothing, and their files are released first", () => {
    const events = [];
    const kernel = connectAndOpen({
      create: () => ({ entry: entry(4), handle: "new" }),
      release: ({ handle }) => events.push(handle),
      forget: ({ inode }) => events.push(inode),
    });
    kernel.refusing = true;
    kernel.send("LOOKUP", 1, { name: "2" });
    kernel.send("LOOKUP", 1, { name: "3" });
    kernel.send("CREATE", 1, { name: "4" });
    kernel.send("OPEN", 2);
    kernel.forget(2);
    expect([events, kernel.reports]).toEqual([[3, "new", 4, "file", 2], []]);
    expect(kernel.stats()).toMatchObject({ inodes: 1, handles: 2 });
  });

  test("a large BATCH_FORGET gets past a handler's bad result", () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    const kernel = connect({ forget: ({ inode }) => (inode === 11 ? proxy : undefined) });
    const names = numbers(5000);
    for (const name of names) kernel.send("LOOKUP", 1, { name });
    kernel.send("BATCH_FORGET", 0, { forgets: names.map((name) => ({ nodeid: BigInt(name), nlookup: 1n })) });
    expect([kernel.stats().inodes, kernel.reports.length]).toEqual([1, 1]);
  });

  test.each([false, true])("a LOOKUP that FORGET overtakes is made again (id in use again: %s)", async (reused) => {
    const slow = deferred();
    const results = [entry(2), slow.promise, entry(3)];
    const { kernel, forgotten } = recording({ lookup: () => results.shift(), mknod: () => entry(2) });
    kernel.send("LOOKUP", 1, { name: "a" });
    const racing = kernel.send("LOOKUP", 1, { name: "a" });
    kernel.forget(2);
    if (reused) kernel.send("MKNOD", 1, { name: "b", body: { mode: FILE } });
    slow.resolve(entry(2));
    await turn();
    expect([racing.reply.body.nodeid, forgotten]).toEqual([3n, [2]]);
  });

  test("a LOOKUP waits for an unfinished forget of its inode", async () => {
    const slow = deferred();
    let version = 0;
    const kernel = connect({ lookup: () => entry(2, version), forget: () => slow.promise.then(() => version++) });
    kernel.send("LOOKUP", 1, { name: "a" });
    kernel.forget(2);
    const racing = kernel.send("LOOKUP", 1, { name: "a" });
    await turn();
    expect(racing.status).toBe("waiting");
    slow.resolve();
    await turn();
    expect([racing.reply.body.attr.size, kernel.stats().inodes]).toEqual([1n, 2]);
  });

  test("READDIRPLUS counts each entry sent, and READDIR none", () => {
    const names = numbers(300);
    const readdirplus = ({ entries }) => entries.map(({ name }) => entry(Number(name)));
    const { kernel, forgotten } = recording({ readdir: () => names, readdirplus }, connectAndOpen);
    listAll(kernel, "READDIR");
    expect(kernel.stats().inodes).toBe(2);
    expect(listAll(kernel, "READDIRPLUS")).toEqual([".", "..", ...names]);
    for (const name of names) kernel.forget(Number(name));
    expect([forgotten, kernel.stats().inodes]).toEqual([names.map(Number), 2]);
  });

  test("READDIRPLUS leaves out an entry that FORGET overtakes", async () => {
    const slow = deferred();
    const kernel = connectAndOpen({ readdir: () => ["a", "b"], readdirplus: () => slow.promise });
    const racing = page(kernel, 0n, "READDIRPLUS");
    kernel.forget(2);
    slow.resolve([entry(2), entry(3)]);
    await turn();
    expect(racing.reply.entries.map(({ entry_out }) => entry_out.nodeid)).toEqual([0n, 0n, 0n, 3n]);
  });

  test.each([
    ["undelivered", [entry(3), entry(3)], true],
    ["of the wrong length", [entry(3)], false],
  ])("the inodes of a READDIRPLUS that is %s are forgotten once", (_, found, refusing) => {
    const { kernel, forgotten } = recording({ readdir: () => ["a", "b"], readdirplus: () => found }, connectAndOpen);
    kernel.refusing = refusing;
    page(kernel, 0n, "READDIRPLUS");
    expect(forgotten).toEqual([3]);
  });
});

describe("listings", () => {
  test("removing names as they come skips none", () => {
    const names = numbers(5000);
    const remove = (name) => name === names[0] && names.shift();
    expect(listAll(connectAndOpen({ readdir: () => names }), "READDIR", remove)).toEqual([".", "..", ...numbers(5000)]);
    expect(namesOf(page(connectAndOpen({ readdir: () => names })))).toEqual([".", ".."]);
  });

  test("bad names are reported and left out", () => {
    const kernel = connectAndOpen({ readdir: () => ["a/b", "", "a\0", 7, "\ud800", "x".repeat(1025), "good"] });
    expect([namesOf(page(kernel)), kernel.reports.length]).toEqual([[".", "..", "good"], 6]);
  });

  test("a failure never reads as the end", () => {
    const kernel = connectAndOpen({
      *readdir() {
        yield "a";
        throw { code: "EACCES" };
      },
    });
    expect([namesOf(page(kernel)), page(kernel, 3n).status]).toEqual([[".", "..", "a"], "EACCES"]);
  });

  test("a rewind and a release end the generator", () => {
    let ended = 0;
    const kernel = connectAndOpen({
      *readdir() {
        try {
          yield* numbers(1000);
        } finally {
          ended++;
        }
      },
    });
    page(kernel);
    page(kernel);
    expect(ended).toBe(1);
    kernel.send("RELEASEDIR", 1, { body: { fh: 2 } });
    expect(ended).toBe(2);
  });

  test("a listing carries on after an interrupt, with no name twice", async () => {
    let passes = 0;
    const kernel = connectAndOpen({
      async *readdir({ caller: { signal } }) {
        yield* ++passes === 1 ? ["a", "b"] : ["c", "b", "a"];
        if (passes === 1)
          await new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
      },
    });
    const first = page(kernel);
    await turn();
    kernel.interrupt(first);
    await turn();
    const second = page(kernel, 4n);
    await turn();
    expect([first, second].map(namesOf)).toEqual([[".", "..", "a", "b"], ["c"]]);
  });
});
