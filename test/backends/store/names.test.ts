import { expect, test } from "vitest";
import { errno, fromStore } from "../../../src/index.ts";
import { connect } from "../../../src/testing/index.ts";
import { describeWith, needs } from "../../support/needs.ts";
import { shell } from "../../support/processes.ts";
import { BARE, Bucket } from "./bucket.ts";
import { connectStore, latch, mountStore } from "./support.ts";

const objectsAt = (keyOf, count = 1000) => Object.fromEntries(Array.from({ length: count }, (_, n) => [keyOf(n), "x"]));
const failure = (code) => ({ code });

describeWith([needs.mounts()], "calls to the store", () => {
  test.each([
    ["one directory", (n) => `f${n}`, ["list"]],
    ["a subdirectory", (n) => `d/f${n}`, ["list", "list d/"]],
    ["ten directories", (n) => `d${n % 10}/f${n}`, ["list", "list"]],
    ["a tree of 110 directories", (n) => [...`${n + 1000}`.slice(1)].join("/"), ["list", "list"]],
  ])("du and ls -l of 1,000 objects in %s", async (_, keyOf, calls) => {
    const bucket = new Bucket(objectsAt(keyOf));
    const { mountpoint } = await mountStore(bucket.store(), { listingTimeout: 60 });
    bucket.takeCalls();
    const script = 'du -s --apparent-size -B1 "$1" | cut -f1; ls -lR "$1" | grep -c ^-; test ! -e "$1/missing"';
    expect(await shell(script, mountpoint)).toBe("1000\n1000\n");
    expect(bucket.takeCalls()).toEqual(calls);
  });

  test("each change costs what it must and no more", async () => {
    const bucket = new Bucket({ old: "old" });
    const { mountpoint } = await mountStore(bucket.store(), { listingTimeout: 60 });
    bucket.takeCalls();
    const callsOf = (script) => shell(`cd "$1"; ${script}`, mountpoint).then(() => bucket.takeCalls());
    expect(await callsOf("cat old; cat old")).toEqual(["list", "getRange old"]);
    expect(await callsOf("mkdir d; echo a > d/f; cat d/f; chmod 600 d/f")).toEqual(["put d/", "put d/f"]);
    expect(await callsOf("echo b >> d/f")).toEqual(["head d/f", "put d/f"]);
    expect(await callsOf("echo new > old")).toEqual(["head old", "put old"]);
    expect(await callsOf("mv d/f old; cat old")).toEqual(["copy old", "delete d/f"]);
    expect(await callsOf("rm -r old d")).toEqual(["delete old", "delete d/"]);
  });

  test("a name that the kernel takes for free, and another writer has made, is opened unless it must be new", async () => {
    const bucket = new Bucket();
    const { mountpoint } = await mountStore(bucket.store(), { listingTimeout: 0 }, { negativeTimeout: 60 });
    await shell('cd "$1"; test ! -e f; test ! -e lock', mountpoint);
    for (const key of ["f", "lock"]) bucket.set(key, "theirs");
    await shell('cd "$1"; test ! -e other; printf + >> f', mountpoint);
    await expect(shell('dd if=/dev/null of="$1/lock" conv=excl', mountpoint)).rejects.toThrow("File exists");
    expect(bucket.texts()).toEqual({ f: "theirs+", lock: "theirs" });
  });
});

test("listing costs a call for each page, and a walk wastes few on a tree too large to sweep", async () => {
  const bucket = new Bucket(objectsAt((n) => `d${n % 4}/f${n}`, 200));
  const { client } = await connectStore(bucket.store({ pageSize: 10 }));
  bucket.takeCalls();
  for (const name of await client.readdir("/")) expect(await client.readdir(`/${name}`)).toHaveLength(50);
  expect(bucket.takeCalls()).toHaveLength(1 + 4 + 20);
});

test("one listing answers for the time that was chosen", async () => {
  const bucket = new Bucket({ a: "1" });
  const lasting = await connectStore(bucket.store(), { listingTimeout: 60 });
  const brief = await connectStore(bucket.store(), { listingTimeout: 0.05 });
  for (const { client } of [lasting, brief]) expect(await client.readdir("/")).toEqual(["a"]);
  bucket.set("b", "2");
  await expect.poll(() => brief.client.readdir("/")).toEqual(["a", "b"]);
  await expect(lasting.client.stat("/b")).rejects.toMatchObject(failure("ENOENT"));
});

test.each([{}, BARE])("keys that no path can name are reported once, and the rest is listed (%j)", async (features) => {
  const odd = ["/lead", "d//x", "d/./x", "d/../x", `d/${"n".repeat(256)}`, "d/nul\0", "d/\ud800", "both", "\x1b[2J//"];
  const bucket = new Bucket(Object.fromEntries([...odd, "", "both/in", "d/fine"].map((key) => [key, "x"])));
  const { client, log } = await connectStore(bucket.store(features), { listingTimeout: 0 });
  for (let round = 0; round < 2; round++) {
    expect((await client.readdir("/")).sort()).toEqual(["\x1b[2J", "both", "d"]);
    expect(await client.readdir("/d")).toEqual(["fine"]);
    expect(await client.readdir("/both")).toEqual(["in"]);
    expect(await client.readdir("/\x1b[2J")).toEqual([]);
  }
  expect(log).toHaveLength(odd.length);
  expect(log).toContain('The key "both" is not shown: it is also the name of a directory.');
  expect(log).toContain('The key "\\x1b[2J//" is not shown: it has an empty name in it.');
  await client.unlink("/d/fine");
  await expect(client.rmdir("/d")).rejects.toMatchObject(failure("ENOTEMPTY"));
});

test("a hidden key keeps its directory from being removed, and stays behind when that is renamed", async () => {
  const bucket = new Bucket({ "d/both": "1", "d/both/in": "2", "e//odd": "3" });
  const { client } = await connectStore(bucket.store(), { listingTimeout: 60 });
  await client.unlink("/d/both/in");
  await client.rmdir("/d/both");
  await expect(client.rmdir("/d")).rejects.toMatchObject(failure("ENOTEMPTY"));
  await client.rename("/e", "/moved");
  await client.rmdir("/moved");
  expect(bucket.texts()).toEqual({ "d/": "", "d/both": "1", "e//odd": "3" });
});

test("a store may give a wrong time, and change the objects that it gave", async () => {
  const object = { key: "f", size: 3, mtime: new Date("never") };
  const store = { list: () => ({ objects: [object] }), get: () => Buffer.alloc(object.size, "x") };
  const { client } = await connectStore(store, { listingTimeout: 0 });
  expect(await client.readFile("/f", "utf8")).toBe("xxx");
  object.size = 5;
  expect(await client.readFile("/f", "utf8")).toBe("xxxxx");
});

test("a directory that only its keys implied outlasts them", async () => {
  const bucket = new Bucket({ "a/b/f": "1", "c/g": "2" });
  const { client } = await connectStore(bucket.store());
  await client.unlink("/a/b/f");
  await client.rename("/c/g", "/g");
  expect(bucket.texts()).toEqual({ "a/b/": "", "c/": "", g: "2" });
  await client.rmdir("/a/b");
  expect(bucket.texts()).toEqual({ "a/": "", "c/": "", g: "2" });
});

test("a name that could not be stored is refused at once", async () => {
  const bucket = new Bucket({ [`d/${"x".repeat(200)}`]: "" });
  const { client } = await connectStore({ ...bucket.store(), maxKeyLength: 210 });
  await expect(client.writeFile("/\udcff", "")).rejects.toMatchObject(failure("EILSEQ"));
  await expect(client.writeFile(`/${"é".repeat(106)}`, "")).rejects.toMatchObject(failure("ENAMETOOLONG"));
  await expect(client.mkdir(`/${"y".repeat(210)}`)).rejects.toMatchObject(failure("ENAMETOOLONG"));
  await expect(client.rename("/d", "/much-longer")).rejects.toMatchObject(failure("ENAMETOOLONG"));
  expect(bucket.history).toHaveLength(1);
});

test("a slow listing does not undo what was done while it was under way", async () => {
  const bucket = new Bucket({ "d/gone": "1", "e/f": "2" });
  const { client } = await connectStore(bucket.store(), { listingTimeout: 60 });
  await client.stat("/d/gone");
  await client.readdir("/");
  const [taken, held] = [latch(), latch()];
  bucket.around = async ({ method }, proceed) => {
    const result = await proceed();
    if (method !== "list") return result;
    taken.open();
    return held.then(() => result);
  };
  // This walks on from the root, and so lists everything.
  const listed = client.readdir("/e");
  await taken;
  await client.writeFile("/d/new", "3");
  await client.unlink("/d/gone");
  held.open();
  expect(await listed).toEqual(["f"]);
  expect(await client.readdir("/d")).toEqual(["new"]);
});

test("with list and get alone it is read-only", async () => {
  const bucket = new Bucket({ "d/f": "text" });
  const { list, get } = bucket.store();
  const { client } = await connectStore({ list, get });
  expect(await client.readFile("/d/f", "utf8")).toBe("text");
  const changes = [
    () => client.open("/d/f", "r+"),
    () => client.writeFile("/new", ""),
    () => client.mkdir("/new"),
    () => client.unlink("/d/f"),
    () => client.rename("/d", "/e"),
    () => client.chmod("/d/f", 0o600),
    () => client.truncate("/d/f", 0),
  ];
  for (const change of changes) await expect(change()).rejects.toMatchObject(failure("EROFS"));
});

test("a wrong store or option is refused with its cause", async () => {
  const { list, get, put } = new Bucket().store();
  expect(() => fromStore({ list })).toThrow("the methods list and get");
  expect(() => fromStore({ list, get, put })).toThrow("both put and delete");
  expect(() => fromStore({ list, get }, { upload: "later" })).toThrow("upload must be one of wait, background");
  await expect(connect(fromStore({ get, list: () => [] }))).rejects.toThrow("list must return { objects }");
  let closed = 0;
  const refusing = { name: "b", get, list: () => Promise.reject(errno("EACCES", "bad key")), close: () => closed++ };
  await expect(connect(fromStore(refusing))).rejects.toThrow('Listing "b" failed: EACCES: bad key');
  expect(closed).toBe(1);
  const { client, log } = await connectStore({ get, list: () => ({ objects: [], cursor: "again" }) });
  await expect(client.readdir("/")).rejects.toMatchObject(failure("EIO"));
  expect(log).toEqual(['Listing "" failed: the store gave one cursor twice.']);
});

test("modes and times hold while mounted, even once the kernel has forgotten the file", async () => {
  const bucket = new Bucket({ "d/f": "1", "d/plain": "2" });
  const { client } = await connectStore(bucket.store(), { listingTimeout: 0, fileMode: 0o640, uid: 0 });
  await client.chmod("/d/f", 0o700);
  await client.utimes("/d/f", 1000, 2000);
  await client.dropCaches();
  expect(await client.stat("/d/f")).toMatchObject({ mode: 0o100700, mtimeMs: 2_000_000 });
  expect(await client.stat("/d/plain")).toMatchObject({ mode: 0o100640, mtimeMs: bucket.objects.get("d/plain").mtime });
  expect(bucket.history).toHaveLength(2);
  bucket.set("d/f", "theirs");
  expect(await client.stat("/d/f")).toMatchObject({ mode: 0o100700, mtimeMs: bucket.objects.get("d/f").mtime });
});

test("a directory's time holds when it is listed again after the kernel has forgotten it", async () => {
  const { client } = await connectStore(new Bucket({ "d/f": "1" }).store());
  await client.readdir("/d");
  await client.utimes("/d", 1000, 2000);
  await client.dropCaches();
  await client.readdir("/d");
  expect((await client.stat("/d")).mtimeMs).toBe(2_000_000);
});

test("a rename takes along a directory that is listed and forgotten while the rename lists it", async () => {
  const bucket = new Bucket({ "d/e/f": "1" });
  const { client } = await connectStore(bucket.store());
  const [taken, held] = [latch(), latch()];
  bucket.around = ({ method, delimiter }, proceed) =>
    method === "list" && !delimiter ? held.then(proceed, taken.open()) : proceed();
  const renamed = client.rename("/d", "/new");
  await taken;
  await client.stat("/d/e/f");
  await client.dropCaches();
  held.open();
  await renamed;
  expect(bucket.texts()).toEqual({ "new/e/f": "1" });
});

test("a symlink that was never looked at is still one after its directory is renamed", async () => {
  const bucket = new Bucket();
  bucket.set("d/link", "target", { mode: "41471" });
  const { client } = await connectStore(bucket.store(), { metadata: true });
  await client.rename("/d", "/e");
  expect(await client.readlink("/e/link")).toBe("target");
});

test("metadata is written as s3fs writes it, and others' is kept", async () => {
  const bucket = new Bucket();
  bucket.set("theirs", "1", { colour: "red" });
  const { client } = await connectStore(bucket.store(), { metadata: true });
  await client.writeFile("/f", "text", { mode: 0o640 });
  await client.utimes("/f", -1_500_000_000n, 1_234_567_890_012_345_678n);
  await client.mkdir("/d", { mode: 0o750 });
  await client.symlink("../target", "/d/link");
  await client.chmod("/theirs", 0o600);
  const metadataOf = (key) => bucket.objects.get(key).metadata;
  expect(metadataOf("f")).toEqual({
    ...{ mode: "33184", uid: `${process.getuid()}`, gid: `${process.getgid()}` },
    ...{ mtime: "1234567890.012345678", atime: "-1.500000000", ctime: expect.stringMatching(/^\d{10}(\.\d{9})?$/) },
  });
  expect([metadataOf("d/").mode, metadataOf("d/link").mode]).toEqual(["16872", "41471"]);
  expect(bucket.texts()["d/link"]).toBe("../target");
  expect(metadataOf("theirs")).toMatchObject({ colour: "red", mode: "33152" });
  expect(bucket.takeCalls().filter((call) => call.endsWith(" f"))).toEqual(["put f", "head f", "copy f"]);
});

test.each([
  ["s3fs", { mode: "33261", uid: "7", gid: "8", mtime: "1000" }, { mode: 0o100755, uid: 7, gid: 8, mtimeMs: 1e6 }],
  ["s3fs, a symlink", { mode: "41471" }, { mode: 0o120777 }],
  ["rclone", { mtime: "1000.25" }, { mode: 0o100644, mtimeMs: 1_000_250 }],
  ["rclone --metadata", { mode: "100600", atime: "2020-01-01T00:00:00Z" }, { mode: 0o100600 }],
  ["a device", { mode: `${0o020666}` }, { mode: 0o100644 }],
  ["nonsense", { mode: "rwx", uid: "-1", gid: "9".repeat(20), mtime: "1e400" }, { mode: 0o100644, uid: 3, gid: 4 }],
])("metadata is read: %s", async (_, metadata, expected) => {
  const bucket = new Bucket();
  bucket.set("f", "target", metadata);
  const { client } = await connectStore(bucket.store(), { metadata: true, uid: 3, gid: 4 });
  expect(await client.lstat("/f")).toMatchObject(expected);
});

test("another mount's chmod shows, though the version stays", async () => {
  const bucket = new Bucket({ f: "1" });
  const options = { metadata: true, listingTimeout: 0 };
  const [one, other] = [await connectStore(bucket.store(), options), await connectStore(bucket.store(), options)];
  expect((await other.client.stat("/f")).mode).toBe(0o100644);
  await one.client.chmod("/f", 0o600);
  expect((await other.client.stat("/f")).mode).toBe(0o100600);
});

test("another writer's chmod shows on a file that was stored from here, and on a directory that had no marker", async () => {
  const bucket = new Bucket({ "d/f": "1" });
  const { client } = await connectStore(bucket.store(), { metadata: true, listingTimeout: 0 });
  await client.writeFile("/d/ours", "2");
  bucket.set("d/", "", { mode: `${0o040700}` });
  Object.assign(bucket.objects.get("d/ours"), { metadata: { mode: `${0o100600}` }, mtime: Date.now() + 1000 });
  expect([(await client.stat("/d/ours")).mode, (await client.stat("/d")).mode]).toEqual([0o100600, 0o040700]);
});
