import { mkdirSync } from "node:fs";
import { expect, test } from "vitest";
import { memory, mount, OptionError } from "../../src/index.ts";
import { parseOptionLists } from "../../src/options/text.ts";
import { needsPython, python } from "../support/clients.ts";
import { mountForTest, mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs, testWith } from "../support/needs.ts";

async function shownFor(text) {
  const { mountpoint } = await mountForTest(memory(), parseOptionLists([text]).mount);
  const [{ options, superOptions }] = mountsUnder(mountpoint);
  return new Set(`${options},${superOptions}`.split(",").filter((option) => !/^(user|group)_id=/.test(option)));
}

describeWith([needs.mounts()], "the mount table", () => {
  const DEFAULTS = ["rw", "nosuid", "nodev", "relatime", "default_permissions"];

  test.each([
    ["defaults"],
    ["ro,rw"],
    ["ro", "ro", "rw"],
    ["dev", undefined, "nodev"],
    ["suid", undefined, "nosuid"],
    ["no_default_permissions", undefined, "default_permissions"],
    ["noatime", "noatime", "relatime"],
    ["strictatime", undefined, "relatime"],
    ["max_read=64k", "max_read=65536"],
    ...["allow_other", "noexec", "nosymfollow", "sync", "dirsync", "nodiratime", "lazytime"].map((name) => [
      name,
      name,
    ]),
  ])("shows -o %s", async (...[text, added, removed]) => {
    expect(await shownFor(text)).toEqual(new Set([...DEFAULTS, added].filter((name) => name && name !== removed)));
  });

  test("keeps names and paths as text", async () => {
    const text = "a,allow_other b\\040\t#\n-";
    const target = `${scratchDirectory()}/${text}`;
    mkdirSync(target);
    const mounted = await mount(memory(), target, { fsname: text, subtype: text, unmountOnSignal: false });
    const [line] = mountsUnder(target);
    expect(line).toMatchObject({ target, source: text, fstype: `fuse.${text}` });
    expect(line.superOptions).not.toContain("allow_other");
    await mounted.unmount();
    expect(mountsUnder(target)).toEqual([]);
  });
});

describeWith(needsPython, "effects", () => {
  test("readOnly refuses changes", async () => {
    await python((await mountForTest(memory(), { readOnly: true })).mountpoint, 'fails("EROFS", put, "f")');
  });

  testWith([needs.root()], "other users are kept out by default", async () => {
    await python((await mountForTest(memory())).mountpoint, 'in_child(lambda: fails("EACCES", listdir, "."), 1234)()');
  });
});

test.each([
  [{ readonly: true }, /Unknown mount option "readonly".*readOnly/],
  [{ readOnly: "yes" }, /readOnly must be true or false/],
  [{ attrTimeout: Number.NaN }, /attrTimeout must be/],
  [{ maxWrite: 1 }, /maxWrite must be an integer from 4096/],
  [{ fsname: "a\0b" }, /fsname must be/],
  [null, /options are an object/],
])("mount refuses the options %o", async (options, message) => {
  const error = await mount(memory(), "/nonexistent", options).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(OptionError);
  expect(error.message).toMatch(message);
});

test("option lists keep escaped commas, and leave the rest to the backend", () => {
  expect(parseOptionLists(["fsname=a\\,b=c\\\\,,size=1M", "attr_timeout=.5,nospin,__proto__"])).toEqual({
    mount: { fsname: "a,b=c\\", attrTimeout: 0.5, spin: false },
    backend: { size: "1M", ["__proto__"]: true },
  });
});

test.each([
  ["handoff", true],
  ["nohandoff", false],
  ["handoff=auto", "auto"],
])("-o %s is a switch with a third value", (text, handoff) => {
  expect(parseOptionLists([text]).mount).toEqual({ handoff });
});

test.each(["ro=1", "handoff=1", "fsname", "attr_timeout=-1", "max_write=2M", "max_read=", "read_ahead=2G"])(
  "-o %s is refused by name",
  (text) => {
    expect(() => parseOptionLists([text])).toThrow(`The option ${text.split("=")[0]} `);
  },
);
