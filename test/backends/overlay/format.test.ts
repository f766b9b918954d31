// Upper directories outlive releases. Never change what these tests expect: add a version beside it.
import * as fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { overlay } from "../../../src/backends/overlay/index.ts";
import { needs, testWith } from "../../support/needs.ts";
import { shell, succeed } from "../../support/processes.ts";
import { fill, fingerprint, layers, open, pathsIn, shown } from "./support.ts";

const needsPython = [needs.tool("python3")];
const python = (script, ...values) => succeed("python3", ["-ISc", `import os, sys; ${script}`, ...values]);
const setXattr = (...values) => python("os.setxattr(sys.argv[1], sys.argv[2], sys.argv[3].encode())", ...values);

const LOWER = { kept: "k", gone: "g", old: "o", beside: "lower", "merged/a": "a", "opaque/a": "a", "covered/a": "a" };

testWith(needsPython, "a version 1 upper directory shows this tree", async () => {
  const { lower, upper } = layers(LOWER);
  fill(upper, {
    ".wh.gone": "",
    ".wh.old": "",
    new: "o",
    "merged/b": "b",
    "opaque/.wh..wh..opq": "",
    "opaque/b": "b",
    ".wh.beside": "",
    beside: "upper",
    ".wh.covered": "",
    "covered/b": "b",
  });
  await setXattr(join(upper, "new"), "user.overlay.fusewire.origin", "0:old");
  const client = await open({ lower, upper });
  expect(await shown(client)).toEqual({
    kept: "k",
    new: "o",
    beside: "upper",
    ...{ "merged/": "", "merged/a": "a", "merged/b": "b" },
    ...{ "opaque/": "", "opaque/b": "b", "covered/": "", "covered/b": "b" },
  });
  expect((await client.stat("/new")).ino).toBe(fs.statSync(join(lower, "old"), { bigint: true }).ino);
  expect(await client.listxattr("/new")).toEqual([]);
});

testWith(
  [needs.root(), ...needsPython],
  "version 1 copies keep the numbers of their origins, in any layer",
  async () => {
    const { lower: top, upper } = layers({ "d/f": "f", one: "linked" });
    const bottom = fill(`${top}-below`, { "deep/a:b": "colon" });
    fs.linkSync(join(top, "one"), join(top, "two"));
    fs.symlinkSync("d/f", join(top, "link"));
    const before = await open({ lower: [top, bottom], upper: `${upper}-empty` });
    const numbers = (client, ...paths) => Promise.all(paths.map(async (path) => (await client.lstat(path)).ino));
    const expected = await numbers(before, "d", "d/f", "deep/a:b", "link", "one", "two");

    fill(upper, { ".wh.d": "", "moved/.wh..wh..opq": "", "moved/f": "f", "deep/a:b": "changed", one: "changed" });
    fs.linkSync(join(upper, "one"), join(upper, "two"));
    fs.symlinkSync("d/f", join(upper, "link"));
    const origins = { moved: "0:d", "moved/f": "0:d/f", "deep/a:b": "1:deep/a:b", one: "0:one" };
    for (const [path, origin] of Object.entries(origins)) {
      await setXattr(join(upper, path), "user.overlay.fusewire.origin", origin);
    }
    const onLink = 'os.setxattr(sys.argv[1], "trusted.overlay.fusewire.origin", b"0:link", follow_symlinks=False)';
    await python(onLink, join(upper, "link"));
    const client = await open({ lower: [top, bottom], upper });
    expect(await shown(client)).toEqual({
      ...{ "moved/": "", "moved/f": "f", "deep/": "", "deep/a:b": "changed" },
      ...{ link: "d/f", one: "changed", two: "changed" },
    });
    expect(await numbers(client, "moved", "moved/f", "deep/a:b", "link", "one", "two")).toEqual(expected);
  },
);

test("a directory of a later format is refused, and left as it is", async () => {
  const { lower, upper } = layers(LOWER);
  fill(upper, { ".wh..wh..format": "2\n", ".wh..wh..undo": '{"path":"","remove":"new"}\n', new: "n" });
  const before = await fingerprint(upper);
  const refusal = { code: "ENOTSUP", message: expect.stringContaining("a later format") };
  expect(() => overlay({ lower, upper })).toThrow(expect.objectContaining(refusal));
  expect(() => overlay({ lower: [lower, upper] })).toThrow(expect.objectContaining(refusal));
  expect(await fingerprint(upper)).toBe(before);
});

testWith(needsPython, "what a killed version 1 server left is cleared", async () => {
  const { lower, upper } = layers({ "d/a": "a", "e/a": "a" });
  fill(upper, {
    ".wh..wh..work/7": "half a copy",
    ".wh..wh..undo":
      '\n{"path":"d","remove":"link"}\n{"path":"d","mode":365,"atime":"1000000000","mtime":"2000000000"}\n{"path":"e","mo',
    "d/link": "a",
    "e/": "",
    ".wh.e": "",
  });
  const client = await open({ lower, upper });
  expect(await client.stat("/d")).toMatchObject({ mode: 0o40555, mtimeNs: 2_000_000_000n });
  await client.chmod("/d", 0o755);
  await client.close();
  expect(await pathsIn(upper)).toEqual(["d", "e", "e/.wh..wh..opq"]);
});

testWith(needsPython, "changes are written as version 1", async () => {
  const { lower, upper } = layers(LOWER);
  const client = await open({ lower, upper });
  await client.unlink("/gone");
  await client.rename("/old", "/new");
  await client.unlink("/opaque/a");
  await client.rmdir("/opaque");
  await client.mkdir("/opaque");
  await client.close();
  expect(await pathsIn(upper)).toEqual([".wh.gone", ".wh.old", "new", "opaque", "opaque/.wh..wh..opq"]);
  expect(await shell(`find "$1" -name '.wh.*' -printf '%y%s '`, upper)).toBe("f0 f0 f0 ");
  const origin = await python("print(os.getxattr(*sys.argv[1:]))", join(upper, "new"), "user.overlay.fusewire.origin");
  expect(origin).toBe("b'0:old'\n");
});

testWith([needs.root(), ...needsPython], "the kernel's markers are read in every layer", async () => {
  const XATTRS = { t: "trusted.overlay.opaque", u: "user.overlay.opaque", f: "user.fuseoverlayfs.opaque" };
  for (const role of ["upper", "lower"]) {
    const { lower, upper } = layers({ gone: "g", "dir/a": "a", "t/a": "a", "u/a": "a", "f/a": "a", "x/a": "a" });
    const marked = fill(role === "upper" ? upper : `${lower}-above`, { "t/": "", "u/": "", "f/": "", "x/": "" });
    await shell(`mknod "$1/gone" c 0 0; mknod "$1/dir" c 0 0`, marked);
    for (const [name, xattr] of Object.entries(XATTRS)) await setXattr(join(marked, name), xattr, "y");
    await setXattr(join(marked, "x"), XATTRS.t, "x");
    const client = await open({ lower: role === "upper" ? lower : [marked, lower], upper });
    const rest = { "t/": "", "u/": "", "f/": "", "x/": "", "x/a": "a" };
    expect(await shown(client)).toEqual(rest);
    await client.mkdir("/dir");
    await client.rename("/x/a", "/gone");
    await client.unlink("/gone");
    expect(await shown(client)).toEqual({ ...rest, "dir/": "", "x/a": undefined });
  }
});
