import { execFileSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { errno } from "../../../src/index.ts";
import { needsPython, python } from "../../support/clients.ts";
import { scratchDirectory } from "../../support/mounts.ts";
import { describeWith } from "../../support/needs.ts";
import { shell, start } from "../../support/processes.ts";
import { Bucket } from "./bucket.ts";
import { connectStore, filesUnder, keptIn, latch, MIB, mountStore, noise } from "./support.ts";

const BACKGROUND = { upload: "background" };
const SOON = { timeout: 20_000, interval: 20 };
const STALE = { code: "ESTALE" };
const historyOf = (bucket) => bucket.history.splice(0).map(([key, bytes]) => (bytes ? `${key}=${bytes}` : `no ${key}`));

/** Makes calls of these methods fail, until the function that it returns is called. */
function failing(bucket, methods, code) {
  bucket.around = ({ method }, proceed) => (methods.includes(method) ? Promise.reject(errno(code)) : proceed());
  return () => {
    bucket.around = (_, proceed) => proceed();
  };
}

describeWith(needsPython, "on a mount", () => {
  test("readers see the old object or the new one, never an empty one between", async () => {
    const bucket = new Bucket({ f: "old" });
    const { mountpoint } = await mountStore(bucket.store());
    historyOf(bucket);
    const after = (script) => shell(`cd "$1"; ${script}`, mountpoint).then(() => historyOf(bucket));
    expect(await after("printf 1 > f")).toEqual(["f=1"]);
    expect(await after("env printf 2 > f")).toEqual(["f=2"]);
    expect(await after("{ env true; sleep 0.05; printf 3; } > f")).toEqual(["f=3"]);
    expect(await after("sh -c 'env printf 4 > f; printf 5 > new'")).toEqual(["f=4", "new=5"]);
    expect(await after("cp new f")).toEqual(["f=5"]);
    await python(
      mountpoint,
      `fd = create("f", O_TRUNC); child = in_child(lambda: (time.sleep(0.1), write(fd, b"6"))); close(fd); child()`,
    );
    expect(historyOf(bucket)).toEqual(["f=6"]);
  });

  test("a file that is meant to be empty is stored before its last close returns", async () => {
    const bucket = new Bucket({ a: "old", b: "old" });
    bucket.latency = 30;
    const { mountpoint } = await mountStore(bucket.store());
    for (const [script, key] of [
      ["touch new", "new"],
      [": > a", "a"],
      ["truncate -s 0 b", "b"],
    ]) {
      await shell(`cd "$1"; ${script}`, mountpoint);
      expect(bucket.texts()[key], script).toBe("");
    }
  });

  test("what a mapping writes after the close is stored", async () => {
    const bucket = new Bucket({ f: "old text" });
    const { mountpoint } = await mountStore(bucket.store());
    await python(
      mountpoint,
      `fd = create("f"); libc.mmap.restype = ctypes.c_void_p; at = libc.mmap(None, 8, 3, 1, fd, ctypes.c_long(0))
 close(fd); ctypes.memmove(at, b"new", 3)`,
    );
    await expect.poll(() => bucket.texts(), SOON).toEqual({ f: "new text" });
  });

  test("a file that another writer changed is opened afresh, though the listing is older", async () => {
    const bucket = new Bucket({ read: "old", appended: "old", removed: "old", moved: "old" });
    const { mountpoint, log } = await mountStore(bucket.store(), { listingTimeout: 60 });
    const steps = { read: "cat read", appended: "printf + >> appended", removed: "rm removed", moved: "mv moved to" };
    let printed = "";
    for (const [key, script] of Object.entries(steps)) {
      await shell('ls -l "$1"', mountpoint);
      bucket.set(key, "theirs");
      printed += await shell(`cd "$1"; ${script}`, mountpoint);
    }
    expect(printed).toBe("theirs");
    expect(bucket.texts()).toEqual({ read: "theirs", appended: "theirs+", to: "theirs" });
    expect(log).toEqual([]);
  });

  test("a file that is opened while a rename replaces it reads as the old one or the new", async () => {
    const bucket = new Bucket({ config: "old", next: "new" });
    const { mountpoint } = await mountStore(
      bucket.store(),
      { listingTimeout: 60 },
      { entryTimeout: 60, attrTimeout: 60 },
    );
    bucket.around = ({ method }, proceed) => proceed().finally(() => method === "copy" && sleep(300));
    await python(
      mountpoint,
      `get("config"); renamed = in_child(lambda: rename("next", "config")); time.sleep(0.1)
 fd = open("config", O_RDONLY); renamed(); posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED); assert read(fd, 9) in (b"old", b"new")`,
    );
  });

  test.each([
    ["a close", "put", 'fd = create("new"); write(fd, b"x"); close(fd)'],
    ["the close at exit", "put", 'write(create("new"), b"x"); kill(getpid(), signal.SIGTERM)'],
    ["an open", "getRange", 'get("f")'],
    ["a listing", "list", 'listdir("d")'],
    ["a rename", "copy", 'rename("f", "g")'],
  ])("Ctrl-C ends the wait of %s", async (title, method, action) => {
    const bucket = new Bucket({ f: "1", "d/f": "2" });
    const { mountpoint } = await mountStore(bucket.store(), { listingTimeout: 60 });
    await shell('ls "$1"', mountpoint);
    const recover = failing(bucket, [method], "EAGAIN");
    bucket.takeCalls();
    const helpers = "create = lambda name: open(name, O_CREAT | O_WRONLY); get = lambda name: open(name, 0)";
    // Python catches SIGINT, as shells and git do.
    const script = `import signal, sys; from os import *; ${helpers}; chdir(sys.argv[1]); ${action}`;
    const client = start("python3", ["-IS", "-c", script, mountpoint]);
    await expect.poll(() => bucket.calls.filter((call) => call.method === method).length, SOON).toBeGreaterThan(1);
    client.child.kill("SIGINT");
    expect((await client.exited).signal).toBe(title.includes("exit") ? "SIGTERM" : "SIGINT");
    recover();
    if (method === "put") await expect.poll(() => bucket.texts().new, SOON).toBe("x");
  });

  test("a full staging disk gives ENOSPC, and everything works again once there is room", async () => {
    const disk = scratchDirectory();
    execFileSync("mount", ["-t", "tmpfs", "-o", "size=2m", "tmpfs", disk]);
    const bucket = new Bucket({ large: noise(3 * MIB), old: "old" });
    const { mountpoint, unmount } = await mountStore(bucket.store(), { staging: `${disk}/staging`, ...BACKGROUND });
    await python(
      mountpoint,
      `for name in "abcde": put(name, name.encode() * 900_000)
 fails("ENOSPC", append, "large"); same(len(get("large")), 3 << 20)
 fd = create("full")
 def fill():
     while True: write(fd, b"x" * 65536)
 fails("ENOSPC", fill); unlink("old"); close(fd); unlink("full"); put("last", b"fits")`,
    );
    await unmount();
    const sizes = Object.fromEntries([...bucket.objects].map(([key, { bytes }]) => [key, bytes.length]));
    expect(sizes).toEqual({ a: 900_000, b: 900_000, c: 900_000, d: 900_000, e: 900_000, large: 3 * MIB, last: 4 });
  });

  // On ext4 a new directory needs a block, and on tmpfs it does not.
  test.each(["can", "cannot"])(
    "with the store down and the staging disk full, an unmount loses no closed file, if kept/ %s be made",
    async (can) => {
      const disk = scratchDirectory();
      execFileSync("mount", ["-t", "tmpfs", "-o", "size=1m", "tmpfs", disk]);
      const bucket = new Bucket();
      const options = { staging: `${disk}/staging`, retryTimeout: 0, ...BACKGROUND };
      const { client, log } = await connectStore(bucket.store(), options);
      const recover = failing(bucket, ["put"], "ECONNREFUSED");
      await client.writeFile("/old", "renamed");
      const late = await client.open("/late", "w");
      await late.write("closed late");
      if (can === "cannot") writeFileSync(`${disk}/staging/kept`, "");
      expect(() => writeFileSync(`${disk}/filler`, noise(MIB))).toThrow("ENOSPC");
      await expect(late.close()).rejects.toMatchObject({ code: "EIO" });
      await expect(client.rename("/old", "/new")).rejects.toMatchObject({ code: "EIO" });
      await client.close();
      rmSync(`${disk}/filler`);
      recover();
      await connectStore(bucket.store(), options);
      expect([bucket.texts(), keptIn(log)]).toEqual([{ old: "renamed" }, ["closed late", "renamed"]]);
    },
  );
});

test("close returns a refusal, which is logged with where the file is kept, and the mount shows the store", async () => {
  const bucket = new Bucket({ "d/f": "old" });
  const { client, log } = await connectStore(bucket.store());
  failing(bucket, ["put", "delete"], "EACCES");
  for (const text of ["first", "second"])
    await expect(client.writeFile("/d/f", text)).rejects.toMatchObject({ code: "EACCES" });
  expect(log[0]).toMatch(
    /^Storing "d\/f" failed: EACCES\. What was written here is kept as ".*\/kept\/\w+-\w+\/d\/f"\.$/,
  );
  expect(keptIn(log)).toEqual(["first", "second"]);
  await expect(client.mkdir("/e")).rejects.toMatchObject({ code: "EACCES" });
  await expect(client.unlink("/d/f")).rejects.toMatchObject({ code: "EACCES" });
  expect(await client.readdir("/")).toEqual(["d"]);
  expect(await client.readFile("/d/f", "utf8")).toBe("old");
});

test("when the store stays down, close gives EIO, and the file stays queued", async () => {
  const bucket = new Bucket();
  const { client, log } = await connectStore(bucket.store(), { retryTimeout: 0.1 });
  const recover = failing(bucket, ["put"], "ECONNREFUSED");
  await expect(client.writeFile("/f", "text")).rejects.toMatchObject({ code: "EIO" });
  expect(log).toEqual(['Storing "f" failed: ECONNREFUSED. It stays in the queue.']);
  expect(await client.readFile("/f", "utf8")).toBe("text");
  recover();
  await client.close();
  expect(bucket.texts()).toEqual({ f: "text" });
});

test.each([
  ["put", (client) => client.writeFile("/f", "new"), { f: 3 }],
  ["multipart.finish", (client) => client.writeFile("/f", noise(2 * MIB)), { f: 2 * MIB }],
  ["copy", (client) => client.rename("/f", "/g"), { g: 5 }],
  ["delete", (client) => client.unlink("/f"), {}],
])("a %s whose reply is lost is no conflict with itself", async (lost, change, sizes) => {
  const bucket = new Bucket({ f: "first" });
  const { client, log } = await connectStore(bucket.store());
  let losses = 0;
  bucket.around = async ({ method }, proceed) => {
    const result = await proceed();
    return method === lost && losses++ === 0 ? Promise.reject(errno("ECONNRESET")) : result;
  };
  await change(client);
  expect(losses).toBe(1);
  expect(Object.fromEntries([...bucket.objects].map(([key, { bytes }]) => [key, bytes.length]))).toEqual(sizes);
  expect(bucket.takeCalls().filter((call) => call.includes("start")).length).toBeLessThan(2);
  expect(log).toEqual([]);
});

test("another writer's equal bytes are still a conflict, and later writes to the loser are kept too", async () => {
  const bucket = new Bucket({ counter: "5" });
  const { client, log } = await connectStore(bucket.store());
  const file = await client.open("/counter", "r+");
  await file.write("6", 0);
  bucket.set("counter", "6");
  await expect(file.sync()).rejects.toMatchObject(STALE);
  await file.write("7", 0);
  await expect(file.close()).rejects.toMatchObject(STALE);
  expect(keptIn(log)).toEqual(["6", "7"]);
  expect(bucket.texts()).toEqual({ counter: "6" });
});

test("a large file goes in parts, which are dropped on a conflict that the last call would not catch", async () => {
  const content = noise(3.5 * MIB);
  const bucket = new Bucket();
  const store = bucket.store();
  const finish = (request) => store.multipart.finish({ ...request, ifVersion: undefined });
  const { client, log } = await connectStore({ ...store, multipart: { ...store.multipart, finish, maxParts: 2 } });
  await client.writeFile("/f", content);
  expect(bucket.calls.filter(({ number }) => number).map(({ body }) => body.size)).toEqual([1.75 * MIB, 1.75 * MIB]);
  expect(bucket.objects.get("f").bytes.equals(content)).toBe(true);
  const file = await client.open("/f", "a");
  await file.write("more");
  bucket.set("f", "theirs");
  await expect(file.close()).rejects.toMatchObject(STALE);
  expect([bucket.texts(), bucket.uploads.size, keptIn(log).length]).toEqual([{ f: "theirs" }, 0, 1]);
});

test("an upload sends the file as it was closed, whatever is written meanwhile", async () => {
  const bucket = new Bucket();
  const { client } = await connectStore(bucket.store(), BACKGROUND);
  const [begun, held] = [latch(), latch()];
  bucket.around = ({ method }, proceed) => (method === "put" ? held.then(proceed, begun.open()) : proceed());
  const file = await client.open("/f", "w+");
  await file.write("first");
  const synced = file.sync();
  await begun;
  await file.write(" and more", 5);
  await file.write("FIRST", 0);
  held.open();
  await synced;
  expect(historyOf(bucket)).toEqual(["f=first"]);
  await file.sync();
  expect(historyOf(bucket)).toEqual(["f=FIRST and more"]);
});

test("in the background, temporary files are never stored, and an unmount drains the queue and says so", async () => {
  const bucket = new Bucket({ index: "old" });
  const { client, log, staging } = await connectStore(bucket.store(), BACKGROUND);
  historyOf(bucket);
  bucket.around = ({ method }, proceed) => (method === "put" ? sleep(1100).then(proceed) : proceed());
  await client.mkdir("/tmp");
  await client.writeFile("/tmp/scratch", "scratch");
  await client.writeFile("/tmp/index.lock", "new");
  await client.rename("/tmp", "/work");
  await client.rename("/work/index.lock", "/index");
  await client.unlink("/work/scratch");
  await client.rmdir("/work");
  expect([await client.readdir("/"), await client.readFile("/index", "utf8")]).toEqual([["index"], "new"]);
  expect(bucket.history).toEqual([]);
  await client.close();
  expect(historyOf(bucket)).toEqual(["index=new"]);
  expect(log[0]).toBe(`Storing 1 change (0.0 MiB) from "${staging}" before unmounting.`);
  expect(log.slice(-2)).toEqual(["Still to store: 1 change (0.0 MiB).", "Nothing is left to store."]);
  expect(filesUnder(staging)).toEqual(["format.json"]);
});

test("one object that keeps failing does not cut short the rest of an unmount", async () => {
  const bucket = new Bucket();
  const { client, log } = await connectStore(bucket.store(), { ...BACKGROUND, retryTimeout: 0.3, concurrency: 2 });
  const names = ["bad", ..."abcdefghijklmnopqrst"];
  for (const name of names) await client.writeFile(`/${name}`, name);
  bucket.around = ({ key }, proceed) => (key === "bad" ? Promise.reject(errno("EAGAIN")) : sleep(30).then(proceed));
  await client.close();
  expect(Object.keys(bucket.texts()).sort()).toEqual(names.slice(1));
  expect(log.at(-1)).toMatch(/^Not stored: 1 change /);
});

test("in the background, files are stored unasked, and a directory's fsync tells once of a conflict", async () => {
  const bucket = new Bucket({ "d/old": "old" });
  const { client, log } = await connectStore(bucket.store(), BACKGROUND);
  await client.writeFile("/fine", "fine");
  await client.appendFile("/d/old", " and ours");
  await client.rename("/d/old", "/d/new");
  bucket.set("d/new", "theirs");
  await expect.poll(() => keptIn(log), SOON).toEqual(["old and ours"]);
  const root = await client.open("/");
  await expect(root.sync()).rejects.toMatchObject(STALE);
  await root.sync();
  // The old name stays, since its content reached no other.
  expect(bucket.texts()).toEqual({ fine: "fine", "d/old": "old", "d/new": "theirs" });
  expect((await client.readdir("/d")).sort()).toEqual(["new", "old"]);
});

test("a directory's rename that fails halfway leaves the old one whole, and no half of the new", async () => {
  const contents = { "d/": "", "d/a": "1", "d/b": "2", "d/e/c": "3" };
  const bucket = new Bucket(contents);
  const { client, log } = await connectStore(bucket.store());
  bucket.around = ({ key }, proceed) => (key === "new/b" ? Promise.reject(errno("EACCES")) : proceed());
  await expect(client.rename("/d", "/new")).rejects.toMatchObject({ code: "EACCES" });
  await expect.poll(() => bucket.texts(), SOON).toEqual(contents);
  expect(await client.readdir("/")).toEqual(["d"]);
  expect(log).toEqual(['Copying to "new/b" failed: EACCES.']);
});

test("a file that is closed while its directory is being renamed arrives under the new name", async () => {
  const bucket = new Bucket({ "d/f": "old" });
  const { client, log } = await connectStore(bucket.store());
  const file = await client.open("/d/f", "a");
  await file.write(" and new");
  const [begun, held] = [latch(), latch()];
  bucket.around = ({ method }, proceed) => (method === "copy" ? held.then(proceed, begun.open()) : proceed());
  const renamed = client.rename("/d", "/e");
  await begun;
  const closed = file.close();
  await sleep(20);
  held.open();
  await Promise.all([renamed, closed]);
  expect([bucket.texts(), log]).toEqual([{ "e/f": "old and new" }, []]);
});
