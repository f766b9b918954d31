import * as fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { overlay } from "../../../src/backends/overlay/index.ts";
import { loadBackend } from "../../../src/server/loading/by-name.ts";
import { connect } from "../../../src/testing/index.ts";
import { scratchDirectory } from "../../support/mounts.ts";
import { descriptorsUnder } from "../mirror/support.ts";
import { fill, fingerprint, layers, open, pathsIn, shown } from "./support.ts";

const failsWith = (code, call) => expect(call).rejects.toMatchObject({ code });
const inos = (client, paths) => Promise.all(paths.map(async (path) => (await client.lstat(path)).ino));

describe("copy-up", () => {
  test("inode numbers survive it, a rename and a restart", async () => {
    const base = scratchDirectory();
    const options = layers({ f: "f" }, base);
    options.lower = [options.lower, fill(join(base, "bottom"), { "d/e/a": "a", "m/a": "a" })];
    const first = await open(options);
    const before = await inos(first, ["/", "/f", "/d", "/d/e", "/d/e/a", "/m"]);
    await first.appendFile("/f", "+");
    await first.writeFile("/m/b", "b");
    await first.rename("/d", "/moved");
    const paths = ["/", "/f", "/moved", "/moved/e", "/moved/e/a", "/m"];
    expect(await inos(first, paths)).toEqual(before);
    await first.close();
    expect(await inos(await open(options), paths)).toEqual(before);
    expect(new Set(before).size).toBe(paths.length);
  });

  test("a reader sees later writes, even to a file that has lost its name", async () => {
    const options = layers({ f: "old", g: "old" });
    const untouched = await fingerprint(options.lower);
    const client = await open(options);
    const [f, g, writer] = await Promise.all([client.open("/f"), client.open("/g"), client.open("/g", "a")]);
    await client.writeFile("/f", "new");
    await client.unlink("/g");
    await writer.write("er");
    expect([await f.readFile("utf8"), await g.readFile("utf8"), (await g.stat()).nlink]).toEqual(["new", "older", 0]);
    await client.close();
    expect(await pathsIn(options.upper)).toEqual([".wh.g", "f"]);
    expect(await fingerprint(options.lower)).toBe(untouched);
    expect(descriptorsUnder(join(options.lower, ".."))).toEqual([]);
  });

  test("a large one lets other requests through, and happens once for all who wait", async () => {
    const options = layers({ big: Buffer.alloc(40 * 2 ** 20, 1), small: "s" });
    const client = await open(options);
    const order = [];
    const changes = [client.chmod("/big", 0o600), client.appendFile("/big", "+")];
    const copying = Promise.race(changes).then(() => order.push("big"));
    while (fs.readdirSync(join(options.upper, ".wh..wh..work")).length === 0) await new Promise(setImmediate);
    order.push(await client.readFile("/small", "utf8"));
    await Promise.all([copying, ...changes]);
    expect(order).toEqual(["s", "big"]);
    expect(await client.stat("/big")).toMatchObject({ size: 40 * 2 ** 20 + 1, mode: 0o100600 });
  });

  test("hard links go up together, also those never looked up", async () => {
    const options = layers({ a: "a", "far/away/": "", outside: "o" });
    for (const name of ["b", "far/away/c"]) fs.linkSync(join(options.lower, "a"), join(options.lower, name));
    fs.linkSync(join(options.lower, "outside"), `${options.lower}-store`);
    const first = await open(options);
    await first.unlink("/b");
    await first.appendFile("/a", "+");
    await first.unlink("/outside");
    await first.close();
    const client = await open(options);
    expect(await client.readFile("/far/away/c", "utf8")).toBe("a+");
    expect(await client.stat("/far/away/c")).toMatchObject({ nlink: 2, ino: (await client.stat("/a")).ino });
  });

  test("removing one hard link lowers the other's count, in any layer", async () => {
    const { lower, upper } = layers({ a: "a" });
    fs.linkSync(join(lower, "a"), join(lower, "b"));
    const client = await open({ lower: [fill(`${lower}-above`, {}), lower], upper });
    await client.unlink("/a");
    expect((await client.stat("/b")).nlink).toBe(1);
  });

  test("reading, and changes that fail, copy nothing", async () => {
    const options = layers({ "d/f": "f", "e/f": "f" });
    const client = await open(options);
    await shown(client);
    await (await client.open("/d/f", "a")).close();
    await failsWith("ENODATA", client.removexattr("/d/f", "user.a"));
    await failsWith("EPERM", client.setxattr("/d", "user.overlay.opaque", "y"));
    await failsWith("ENOTEMPTY", client.rename("/d", "/e"));
    await client.close();
    expect(await pathsIn(options.upper)).toEqual([]);
  });
});

describe("names", () => {
  test("those of markers cannot be made", async () => {
    const client = await open(layers({ f: "f", g: "g" }));
    await failsWith("EINVAL", client.writeFile("/.wh.f", ""));
    await failsWith("EINVAL", client.mkdir("/.wh..wh..opq"));
    await failsWith("EINVAL", client.rename("/g", "/.wh.f"));
    await failsWith("EINVAL", client.link("/g", "/.wh.f"));
    await failsWith("ENOENT", client.stat("/.wh..wh..work"));
    expect(await shown(client)).toEqual({ f: "f", g: "g" });
  });

  test("a lower one with no room for a whiteout can be changed, but not removed", async () => {
    const [fits, long, own] = ["a".repeat(251), "é".repeat(126), "b".repeat(255)];
    const client = await open(layers({ [fits]: "", [long]: "kept" }));
    await client.unlink(`/${fits}`);
    await client.writeFile(`/${own}`, "");
    await client.unlink(`/${own}`);
    await client.appendFile(`/${long}`, "+");
    await failsWith("ENAMETOOLONG", client.unlink(`/${long}`));
    await failsWith("ENAMETOOLONG", client.rename(`/${long}`, "/short"));
    expect(await shown(client)).toEqual({ [long]: "kept+" });
  });

  test("a directory that is swapped for a symlink leads nowhere", async () => {
    const options = layers({ "d/f": "f" });
    const outside = fill(`${options.lower}-outside`, { f: "secret" });
    const untouched = await fingerprint(outside);
    const filesystem = overlay(options);
    const caller = { uid: process.getuid(), gid: process.getgid(), pid: 0 };
    const parent = filesystem.lookup({ parent: 1, name: "d", caller }).inode;
    filesystem.mkdir({ parent, name: "before", mode: 0o755, caller });
    for (const layer of [options.lower, options.upper]) {
      fs.rmSync(join(layer, "d"), { recursive: true });
      fs.symlinkSync(outside, join(layer, "d"));
    }
    expect(filesystem.lookup({ parent, name: "f", caller })).toBeUndefined();
    expect(() => filesystem.mkdir({ parent, name: "after", mode: 0o755, caller })).toThrow("ESTALE");
    await filesystem.destroy();
    expect(await fingerprint(outside)).toBe(untouched);
  });
});

describe("setting up", () => {
  test("without an upper directory, nothing can be changed", async () => {
    const client = await open({ lower: layers({ f: "f" }).lower });
    await failsWith("EROFS", client.open("/f", "a"));
    await failsWith("EROFS", client.chmod("/f", 0o600));
    await failsWith("EROFS", client.unlink("/f"));
    await failsWith("EROFS", client.mkdir("/d"));
    expect(await shown(client)).toEqual({ f: "f" });
  });

  test("bad layers are refused before anything is made", async () => {
    const base = scratchDirectory();
    const { lower, upper } = layers({ "d/": "" }, base);
    fs.symlinkSync(lower, join(base, "alias"));
    expect(() => overlay({ lower, upper: join(base, "alias/new/upper") })).toThrow(/upper .* is inside the lower/);
    expect(() => overlay({ lower, upper: base })).toThrow(/lower .* is inside the upper/);
    expect(() => overlay({ lower: [lower, join(base, "alias")] })).toThrow(/is also the lower/);
    expect(() => overlay({ lower, upper, work: join(upper, "w") })).toThrow(/work .* is inside the upper/);
    expect(() => overlay({ lower: [lower, join(base, "no")], upper })).toThrow(/lower directory .* does not exist/);
    expect(() => overlay({ lower: [], upper })).toThrow(TypeError);
    expect(() => overlay({ lower, upperdir: upper })).toThrow(/Unknown overlay option "upperdir"/);
    expect(await pathsIn(base)).toEqual(["alias", "lower", "lower/d"]);
    expect(descriptorsUnder(base)).toEqual([]);
  });

  test("a mount that never starts leaves the upper directory empty", async () => {
    const options = layers();
    const filesystem = overlay(options);
    expect(await pathsIn(options.upper)).toEqual([]);
    await filesystem.destroy();
  });

  test("an upper directory serves one mount at a time", async () => {
    const options = layers();
    const first = await open(options);
    expect(() => overlay(options)).toThrow(/in use by another overlay/);
    await first.writeFile("/f", "f");
    await first.close();
    expect(await shown(await open(options))).toEqual({ f: "f" });
  });

  test("the command line's options", async () => {
    const base = fill(scratchDirectory(), { "a:b/f": "top", "c/f": "bottom", "c/g": "g" });
    const texts = { lowerdir: `${base}/a\\:b:${base}/c`, upperdir: `${base}/u\\:v`, workdir: `${base}/w` };
    const client = await connect(await loadBackend("overlay", texts));
    await client.appendFile("/f", "+");
    expect(await shown(client)).toEqual({ f: "top+", g: "g" });
    await client.close();
    expect([await pathsIn(`${base}/u:v`), await pathsIn(`${base}/w`)]).toEqual([["f"], []]);
    await expect(loadBackend("overlay", {})).rejects.toThrow(/lowerdir=A:B/);
    await expect(loadBackend("overlay", { lowerdir: "a::b" })).rejects.toThrow(/empty path/);
  });
});
