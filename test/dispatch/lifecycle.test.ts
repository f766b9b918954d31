import { afterEach, describe, expect, test, vi } from "vitest";
import { InitFlag } from "../../protocol/index.ts";
import { connect, connectAndOpen, deferred, FILE, Kernel, turn } from "../support/loopback-kernel.ts";

const untilAborted = ({ caller: { signal } }) =>
  new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const lock = (owner, lk_flags = 0) => ({ body: { fh: 1, owner, lk_flags, lk: { type: 1, end: 5 } } });

afterEach(() => vi.useRealTimers());

describe("INIT", () => {
  const agreed = ({ reply: { body } }) => {
    const flags = BigInt(body.flags) | (BigInt(body.flags2) << 32n);
    return Object.keys(InitFlag).filter((name) => flags & InitFlag[name]);
  };

  test.each([31, 32, 35, 36, 40, 45, 99])("7.%i gets only flags that it offers", async (minor) => {
    const init = vi.fn();
    const kernel = new Kernel({ init });
    const exchange = kernel.init({ minor, flags: InitFlag.BIG_WRITES | InitFlag.MAX_PAGES | InitFlag.POSIX_LOCKS });
    const protocolMinor = Math.min(minor, 45);
    expect(exchange.reply.body).toMatchObject({
      major: 7,
      minor: protocolMinor,
      max_write: 1048576,
      max_pages: 256,
      max_readahead: 131072,
      time_gran: 1,
    });
    expect(agreed(exchange)).toEqual(["BIG_WRITES", "MAX_PAGES"]);
    expect(init.mock.calls).toEqual([
      [
        {
          protocolMinor,
          maxWrite: 1048576,
          writebackCache: false,
          allowOther: false,
          defaultPermissions: true,
          atime: "relatime",
          diratime: true,
          notify: kernel.dispatcher.session.notifier.api,
        },
      ],
    ]);
    await kernel.dispatcher.ready;
  });

  test("methods and options add their flags", () => {
    const plain = agreed(new Kernel({}).init());
    const rich = agreed(
      new Kernel({ setlk() {}, flock() {}, ioctl() {}, readdirplus() {} }, { writebackCache: true }).init(),
    );
    expect(rich.filter((name) => !plain.includes(name))).toEqual([
      "POSIX_LOCKS",
      "FLOCK_LOCKS",
      "HAS_IOCTL_DIR",
      "DO_READDIRPLUS",
      "READDIRPLUS_AUTO",
      "WRITEBACK_CACHE",
    ]);
  });

  test("the upper flags count only with INIT_EXT", () => {
    const flags = InitFlag.DIRECT_IO_ALLOW_MMAP;
    expect(agreed(new Kernel({}).init({ flags }))).toEqual([]);
    expect(agreed(new Kernel({}).init({ flags: flags | InitFlag.INIT_EXT }))).toEqual([
      "INIT_EXT",
      "DIRECT_IO_ALLOW_MMAP",
      "DIRECT_IO_RELAX",
    ]);
  });

  test.each([
    [7, 30],
    [6, 99],
    [8, 40],
  ])("%i.%i is refused", async (major, minor) => {
    const kernel = new Kernel({});
    expect(kernel.init({ major, minor, flags: 0n }).status).toBe("EPROTO");
    await expect(kernel.dispatcher.ready).rejects.toThrow(`FUSE ${major}.${minor}`);
  });

  test("a failed init fails the mount, and is not destroyed", async () => {
    const destroy = vi.fn();
    const { dispatcher } = connect({ init: () => Promise.reject(new Error("no database")), destroy });
    await expect(dispatcher.ready).rejects.toThrow("no database");
    await dispatcher.close();
    expect(destroy).not.toHaveBeenCalled();
  });

  test("an init that outlasts requestTimeout fails the mount", async () => {
    const { dispatcher } = connect({ init: () => deferred().promise }, { requestTimeout: 0.005 });
    await expect(dispatcher.ready).rejects.toThrow("requestTimeout");
  });

  test.each([0, 3000])("an init that finishes %i ms after close is destroyed once", async (delay) => {
    vi.useFakeTimers();
    const slow = deferred();
    const destroy = vi.fn();
    const { dispatcher } = connect({ init: () => slow.promise, destroy });
    const closed = dispatcher.close();
    await vi.advanceTimersByTimeAsync(delay);
    slow.resolve();
    await vi.advanceTimersByTimeAsync(0);
    await closed;
    await expect(dispatcher.ready).rejects.toThrow("ended before");
    expect(destroy).toHaveBeenCalledTimes(1);
  });
});

describe("waiting requests", () => {
  test("thousands are answered as they settle, each for its own caller", async () => {
    const gates = Array.from({ length: 5000 }, deferred);
    const kernel = connectAndOpen({
      async getattr({ caller }) {
        await gates[caller.pid].promise;
        return { mode: FILE, uid: caller.uid };
      },
    });
    const exchanges = gates.map((_, pid) => kernel.send("GETATTR", 2, { pid, uid: pid + 1 }));
    expect([kernel.stats().pending, kernel.transport.pool.held]).toEqual([5000, 0]);
    const order = gates.map((_, index) => (index * 1237) % 5000);
    for (const index of order) gates[index].resolve();
    await turn();
    expect(kernel.answered.slice(4)).toEqual(order.map((index) => exchanges[index].request.unique));
    expect(exchanges.map(({ reply }) => reply.body.attr.uid)).toEqual(gates.map((_, pid) => pid + 1));
  });

  test("INTERRUPT aborts exactly its target, and is ignored after the reply", async () => {
    const kernel = connect({ getattr: untilAborted });
    const [low, high, next] = [100n, 2n ** 63n + 100n, 2n ** 63n + 102n].map((unique) =>
      kernel.send("GETATTR", 1, { unique }),
    );
    for (let round = 0; round < 2; round++) {
      kernel.interrupt(high);
      await turn();
      expect([low.status, high.status, next.status, kernel.answered.length]).toEqual([
        "waiting",
        "EINTR",
        "waiting",
        2,
      ]);
    }
    expect(kernel.reports).toEqual([]);
  });

  test("a signal asked for after the interrupt is aborted, and Node's AbortError is EINTR", async () => {
    const kernel = connect({
      async getattr({ caller }) {
        await turn();
        if (caller.signal.aborted) throw new DOMException("stopped", "AbortError");
      },
    });
    const exchange = kernel.send("GETATTR", 1);
    kernel.interrupt(exchange);
    await turn();
    expect([exchange.status, kernel.reports]).toEqual(["EINTR", []]);
  });

  test("requestTimeout fails a request once, spares lock waits and undoes a late result", async () => {
    const slow = deferred();
    const forget = vi.fn();
    const kernel = connectAndOpen({ mknod: () => slow.promise, setlk: untilAborted, forget }, { requestTimeout: 0.01 });
    const waiting = kernel.send("SETLKW", 2, lock(1));
    const late = kernel.send("MKNOD", 1, { name: "a", body: { mode: FILE } });
    await vi.waitUntil(() => late.reply);
    slow.resolve({ inode: 3, mode: FILE });
    await turn();
    expect([waiting.status, late.status, kernel.answered.length]).toEqual(["waiting", "ETIMEDOUT", 5]);
    expect(forget.mock.calls).toEqual([[{ inode: 3 }]]);
    await kernel.dispatcher.close();
  });

  test("a readdir that timed out does not replace a newer listing", async () => {
    const slow = deferred();
    const listings = [slow.promise, ["a", "b"]];
    const kernel = connectAndOpen({ readdir: () => listings.shift() }, { requestTimeout: 0.005 });
    const page = (offset) => kernel.send("READDIR", 1, { body: { fh: 2, size: 4096, offset } });
    const late = page(0);
    await vi.waitUntil(() => late.reply);
    page(0);
    slow.resolve(["old"]);
    await turn();
    expect(page(3).reply.entries).toMatchObject([{ name: "b" }]);
  });

  test("stats() counts requests, errors and what is open", async () => {
    const kernel = connectAndOpen({ statfs: () => sleep(5).then(() => ({})) });
    kernel.send("GETATTR", 2);
    kernel.send("STATFS", 1);
    const operations = { GETATTR: { count: 1, errors: 1 }, LOOKUP: { count: 1, errors: 0 } };
    expect(kernel.stats()).toMatchObject({ requests: 6, errors: 1, pending: 1, inodes: 2, handles: 2, operations });
    await Promise.all([kernel.dispatcher.session.pending.drained(), kernel.dispatcher.session.pending.drained()]);
    expect(kernel.stats().operations.STATFS.latency.max).toBeGreaterThan(1000);
    expect(connect({}, { stats: false }).stats().operations).toEqual({});
  });
});

describe("closing", () => {
  function logged(filesystem = {}) {
    const log = [];
    const kernel = connectAndOpen({
      setlk: ({ type, owner }) => log.push(`${type} ${owner}`),
      flock: ({ type, owner }) => log.push(`flock ${type} ${owner}`),
      release: ({ handle }) => log.push(`release ${handle}`),
      releasedir: () => log.push("releasedir"),
      destroy: () => log.push("destroy"),
      ...filesystem,
    });
    return { kernel, log };
  }

  test("FLUSH drops its owner's locks even if it fails, and RELEASE the rest", () => {
    const { kernel, log } = logged({
      flush() {
        throw { code: "ENOSPC" };
      },
    });
    for (const parts of [lock(7), lock(8), lock(9, 1)]) kernel.send("SETLK", 2, parts);
    for (const lock_owner of [6, 7, 7])
      expect(kernel.send("FLUSH", 2, { body: { fh: 1, lock_owner } }).status).toBe("ENOSPC");
    expect(log.slice(3)).toEqual(["unlock 7"]);
    kernel.send("RELEASE", 2, { body: { fh: 1, release_flags: 2, lock_owner: 9 } });
    expect(log.slice(4)).toEqual(["unlock 8", "flock unlock 9", "release file"]);
  });

  test("close() aborts handlers, drops locks, releases and destroys, once", async () => {
    const { kernel, log } = logged({ getattr: untilAborted });
    kernel.send("SETLK", 2, lock(7));
    kernel.send("SETLK", 2, lock(9, 1));
    const waiting = kernel.send("GETATTR", 2);
    await Promise.all([kernel.dispatcher.close(), kernel.dispatcher.close()]);
    expect(log.slice(2)).toEqual(["unlock 7", "flock unlock 9", "release file", "releasedir", "destroy"]);
    expect([waiting.status, kernel.send("STATFS", 1).status]).toEqual(["waiting", "ENOTCONN"]);
  });

  test("DESTROY is answered, and close() does not repeat it", async () => {
    const { kernel, log } = logged();
    const exchange = kernel.send("DESTROY", 0);
    await turn();
    await kernel.dispatcher.close();
    expect([exchange.status, log]).toEqual(["ok", ["release file", "releasedir", "destroy"]]);
  });

  test("a lock granted after its file was released is dropped", async () => {
    const slow = deferred();
    const types = [];
    const { kernel } = logged({ setlk: ({ type }) => types.push(type) && slow.promise });
    kernel.send("SETLKW", 2, lock(7));
    kernel.send("RELEASE", 2, { body: { fh: 1 } });
    slow.resolve();
    await turn();
    expect(types).toEqual(["write", "unlock"]);
  });

  test.each([100, 2050])("a create that finishes %i ms after close is released before destroy", async (delay) => {
    vi.useFakeTimers();
    const { kernel, log } = logged({
      create: () => sleep(delay).then(() => ({ entry: { inode: 3, mode: FILE }, handle: "late" })),
      release: ({ handle }) => sleep(100).then(() => log.push(handle)),
    });
    kernel.send("CREATE", 1, { name: "a" });
    kernel.dispatcher.close();
    await vi.advanceTimersByTimeAsync(5000);
    expect([log.slice(0, 3).sort(), log.slice(3)]).toEqual([["file", "late", "releasedir"], ["destroy"]]);
  });

  test("close() leaves a stuck handler behind, but never a release", async () => {
    vi.useFakeTimers();
    const slow = deferred();
    const { kernel, log } = logged({ getattr: () => deferred().promise, release: () => slow.promise });
    kernel.send("GETATTR", 2);
    kernel.send("RELEASE", 2, { body: { fh: 1 } });
    const closed = kernel.dispatcher.close();
    await vi.advanceTimersByTimeAsync(60_000);
    expect(log).toEqual([]);
    slow.resolve();
    await closed;
    expect(log).toEqual(["releasedir", "destroy"]);
  });
});
