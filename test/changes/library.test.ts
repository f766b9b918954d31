// The functions, on upper directories that the overlay writes with no mount.
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { applyChanges, diffChanges, discardChanges, showChanges } from "../../src/changes/index.ts";
import { beginTrial, endTrial } from "../../src/changes/trial.ts";
import { summaryOf } from "../../src/cli/changes/summary.ts";
import { fill, fingerprint, layers, open, pathsIn } from "../backends/overlay/support.ts";
import { compiled } from "../support/compiled.ts";
import { mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { needs, testWith } from "../support/needs.ts";
import { shell } from "../support/processes.ts";

const needsMounts = [needs.privateNamespace(), needs.root()];
/** Long enough for the clock of files to move. */
const tick = () => sleep(15);

/** Has `change` work on an overlay: as `try` does, or with no record, as `run overlay` does. */
async function changed(files, change, { recorded = true, base } = {}) {
  const { lower, upper } = layers(files, base);
  await tick();
  const trial = recorded && (await beginTrial(["true"], { directory: lower, upper }));
  const client = await open({ lower, upper });
  await tick();
  await change(client, lower);
  await client.close();
  if (trial) await endTrial(trial);
  await tick();
  return { onto: lower, upper };
}

/** Makes each step seem to take a second, so that it is reported. */
function slowDown() {
  let now = 0;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => 1000 * now++);
  onTestFinished(() => clock.mockRestore());
}

const kinds = ({ changes }) => changes.map(({ kind, path }) => `${kind} ${path}`);
const conflictsOf = (changes) => changes.flatMap(({ conflict, path }) => (conflict ? `${conflict} ${path}` : []));
const refusal = (code, text) => ({ code, message: expect.stringContaining(text) });

async function filesIn(directory) {
  const paths = (await pathsIn(directory)).filter((path) => fs.lstatSync(join(directory, path)).isFile());
  return Object.fromEntries(paths.map((path) => [path, fs.readFileSync(join(directory, path), "utf8")]));
}

async function patchOf(upper, options) {
  const pieces = [];
  for await (const piece of diffChanges(upper, options)) pieces.push(piece);
  return Buffer.concat(pieces).toString("latin1");
}

describe("stored formats, which every release must go on reading", () => {
  const LOWER = { kept: "k", gone: "g", beside: "lower", "merged/a": "a", "opaque/a": "a", "covered/a": "a" };

  test("a version 1 upper directory, made by hand and left by a killed server", async () => {
    const { lower: onto, upper } = layers(LOWER);
    await tick();
    fill(upper, {
      ...{ ".wh.gone": "", ".wh.never": "", ".wh.beside": "", beside: "upper", "merged/b": "b", "merged/half": "" },
      ...{ "opaque/.wh..wh..opq": "", "opaque/b": "b", ".wh.covered": "", "covered/b": "b" },
      ".wh..wh..work/7": "half a copy",
      ".wh..wh..undo": '\n{"path":"merged","remove":"half"}\n',
    });
    fs.chmodSync(upper, 0o700);
    expect(kinds(await showChanges(upper, { onto }))).toEqual([
      ...["modified beside", "deleted covered/a", "added covered/b", "deleted gone"],
      ...["added merged/b", "deleted opaque/a", "added opaque/b"],
    ]);
    const { mode } = fs.statSync(onto);
    await applyChanges(upper, { onto });
    const files = { kept: "k", beside: "upper", "merged/a": "a", "merged/b": "b", "opaque/b": "b", "covered/b": "b" };
    expect(await filesIn(onto)).toEqual(files);
    expect(fs.statSync(onto).mode).toBe(mode);
  });

  test("version 1 records of a base, and of an apply that was killed", async () => {
    const { lower: onto, upper } = layers({ half: "ne", mine: "m", ".fusewire-0123456789ab-1/f": "", "shut/": "" });
    const lines = (...values) => values.map((value) => `${JSON.stringify(value)}\n`).join("");
    fs.chmodSync(join(onto, "shut"), 0o755);
    fill(upper, {
      ...{ half: "new", mine: "theirs", swapped: "s", late: "l" },
      ".wh..wh..changes/base": lines(
        { version: 1, directory: onto, started: "1" },
        ...["half", "swapped"].map((path) => ({ path, was: "present", stamp: "0 0 0 0", digest: "x", same: false })),
        { path: "mine", was: "absent" },
        { path: "late", was: "changed" },
      ),
      ".wh..wh..changes/applying": lines(
        { version: 1, directory: onto },
        { is: "opened", path: "shut", mode: 0o555, mtime: "2000000000" },
        { is: "temporary", path: ".fusewire-0123456789ab-1" },
        { is: "unsettled", path: "swapped" },
      ),
      ".wh..wh..changes/rewriting": lines({ version: 1, path: "half" }),
    });
    const shown = await showChanges(upper, { onto });
    expect([shown.interrupted, ...conflictsOf(shown.changes)]).toEqual([true, "deleted late", "added mine"]);
    await applyChanges(upper, { onto, exclude: ["late", "mine"] });
    expect(await filesIn(onto)).toEqual({ half: "new", mine: "m", swapped: "s" });
    expect(fs.statSync(join(onto, "shut"))).toMatchObject({ mode: 0o40555, mtimeMs: 2000 });
  });

  test("a digest of version 1 is this one", async () => {
    const { onto, upper } = await changed({ f: "old" }, (client) => client.unlink("/f"));
    const { mode, uid, gid } = fs.statSync(join(onto, "f"));
    const digest = createHash("sha256").update(`${mode} ${uid} ${gid} 0 []old`).digest("base64url");
    expect(fs.readFileSync(join(upper, ".wh..wh..changes/base"), "utf8")).toContain(`"digest":"${digest}"`);
  });

  test.each([
    [{ ".wh..wh..format": "2" }, refusal("ENOTSUP", "later format")],
    [{ ".wh..wh..changes/base": '{"version":2}\nanything' }, refusal("ENOTSUP", "later format")],
    [{ ".wh..wh..changes/base": '{"version":1}\n{"path":' }, refusal("EINVAL", "damaged")],
    [{ ".wh..wh..changes/discarded": '{"version":1}\n' }, refusal("EINVAL", "partly discarded")],
    [
      { ".wh..wh..changes/applying": '{"version":1,"directory":"/"}\n{"is":"temporary","path":"kept"}' },
      refusal("EINVAL", "damaged"),
    ],
  ])("%j is refused", async (files, error) => {
    const { lower: onto, upper } = layers(LOWER);
    fill(upper, { ".wh.gone": "", ...files });
    await expect(applyChanges(upper, { onto, force: true })).rejects.toMatchObject(error);
    expect(await filesIn(onto)).toEqual(LOWER);
  });
});

describe.each([true, false])("conflicts, with a record: %s", (recorded) => {
  const FILES = { edited: "1", removed: "1", doomed: "1", "tree/f": "1", other: "1", "sub/f": "1" };
  async function command(client) {
    for (const path of ["/edited", "/removed", "/sub/f"]) await client.appendFile(path, "2");
    for (const path of ["/doomed", "/tree/f"]) await client.unlink(path);
    await client.rmdir("/tree");
    await client.writeFile("/new", "2");
  }
  function meddle(onto) {
    const { mtime } = fs.statSync(join(onto, "edited"));
    fill(onto, { edited: "x", doomed: "x", new: "x", "tree/precious": "x", other: "x", "sub/unrelated": "x" });
    fs.utimesSync(join(onto, "edited"), mtime, mtime);
    fs.rmSync(join(onto, "removed"));
  }
  const NAMED = ["doomed", "edited", "new", "removed", "tree/precious"];
  const named = ({ conflicts }) => conflicts.map(({ path }) => path).filter((path) => path !== "tree");

  test("each is named and nothing changes, until it is forced", async () => {
    const { onto, upper } = await changed(FILES, command, { recorded });
    meddle(onto);
    const before = await fingerprint(onto);
    const error = await applyChanges(upper, { onto }).catch((thrown) => thrown);
    expect([error.code, ...named(error)]).toEqual(["ECONFLICT", ...NAMED]);
    expect(await fingerprint(onto)).toBe(before);

    await applyChanges(upper, { onto, exclude: NAMED.slice(0, -1).concat("tree") });
    expect(named(await applyChanges(upper, { onto }).catch((thrown) => thrown))).toEqual(NAMED);
    await applyChanges(upper, { onto, force: true });
    const files = { edited: "12", removed: "12", new: "2", other: "x", "sub/f": "12", "sub/unrelated": "x" };
    expect(await filesIn(onto)).toEqual(files);
  });

  test("a forced apply that is stopped forgets none", async () => {
    const { onto, upper } = await changed(FILES, command, { recorded });
    meddle(onto);
    slowDown();
    const controller = new AbortController();
    const onProgress = ({ step }) => step === "copying" && controller.abort("enough");
    await expect(applyChanges(upper, { onto, force: true, onProgress, signal: controller.signal })).rejects.toBe(
      "enough",
    );
    expect(named(await applyChanges(upper, { onto }).catch((thrown) => thrown))).toEqual(NAMED);
  });

  test("a file that the overlay took for a whiteout, and so did not move, is one", async () => {
    const files = { "old/.wh.name": "unseen", "old/f": "1" };
    const { onto, upper } = await changed(files, (client) => client.rename("/old", "/new"), { recorded });
    expect(named(await applyChanges(upper, { onto }).catch((thrown) => thrown))).toEqual(["old/.wh.name"]);
    expect(await filesIn(onto)).toEqual(files);
  });

  testWith([needs.root()], "so is a device that it took for one", async () => {
    const base = scratchDirectory();
    await shell('mkdir -p "$1/lower/old"; mknod "$1/lower/old/device" c 0 0', base);
    const { onto, upper } = await changed({}, (client) => client.rename("/old", "/new"), { recorded, base });
    expect(named(await applyChanges(upper, { onto }).catch((thrown) => thrown))).toEqual(["old/device"]);
  });

  test("so is one that arose while the command ran", async () => {
    const both = (client, onto) =>
      command(client)
        .then(tick)
        .then(() => meddle(onto));
    const { onto, upper } = await changed(FILES, both, { recorded });
    expect(named(await applyChanges(upper, { onto }).catch((thrown) => thrown))).toEqual(NAMED);
  });

  test("a symlink that has taken a directory's place is not followed", async () => {
    const { onto, upper } = await changed(FILES, command, { recorded });
    const outside = fill(scratchDirectory(), { f: "outside" });
    for (const name of ["sub", "tree"]) {
      fs.rmSync(join(onto, name), { recursive: true });
      fs.symlinkSync(outside, join(onto, name));
    }
    const before = await fingerprint(outside);
    await expect(applyChanges(upper, { onto })).rejects.toMatchObject({ code: "ECONFLICT" });
    await applyChanges(upper, { onto, force: true });
    expect(await fingerprint(outside)).toBe(before);
    expect((await filesIn(onto))["sub/f"]).toBe("12");
  });
});

test("what was only touched since is no conflict, and what the command left alone stands", async () => {
  const { onto, upper } = await changed({ edited: "1", opened: "1", "sub/f": "1" }, async (client) => {
    for (const path of ["/edited", "/sub/f"]) await client.appendFile(path, "2");
    await (await client.open("/opened", "r+")).close();
  });
  const copy = `${onto}-copy`;
  await shell('cp -a "$1" "$2"', onto, copy);
  fill(onto, { edited: "1", opened: "later" });
  fs.chmodSync(join(onto, "sub"), 0o700);
  for (const directory of [onto, copy]) {
    expect(kinds(await applyChanges(upper, { onto: directory }))).toEqual(["modified edited", "modified sub/f"]);
  }
  expect(await filesIn(onto)).toEqual({ edited: "12", opened: "later", "sub/f": "12" });
  expect(fs.statSync(join(onto, "sub")).mode & 0o777).toBe(0o700);
});

test("an apply that is stopped while it copies, or meets a change then, leaves nothing", async () => {
  const { onto, upper } = await changed({ f: "1" }, (client) => client.writeFile("/f", "2"));
  fill(upper, { "new/a": "a", "new/b": "b" });
  slowDown();
  const whileCopying = (act) => ({ onto, onProgress: ({ step, bytes }) => step === "copying" && bytes > 0 && act() });
  const controller = new AbortController();
  const stopping = { ...whileCopying(() => controller.abort("enough")), signal: controller.signal };
  await expect(applyChanges(upper, stopping)).rejects.toBe("enough");
  expect(await pathsIn(onto)).toEqual(["f"]);
  const editing = whileCopying(() => fill(onto, { f: "mine" }));
  expect(conflictsOf((await applyChanges(upper, editing).catch((error) => error)).conflicts)).toEqual(["changed f"]);
  expect(await filesIn(onto)).toEqual({ f: "mine" });
});

testWith(needsMounts, "out of space, nothing is applied, and with room it is", async () => {
  const base = scratchDirectory();
  await shell('mkdir "$1/lower"; mount -t tmpfs -o size=1m small "$1/lower"', base);
  const files = { gone: "g", edited: "1", ballast: "b".repeat(700_000) };
  const { onto, upper } = await changed(
    files,
    async (client) => {
      await client.unlink("/gone");
      for (const path of ["/edited", "/new"]) await client.writeFile(path, "n".repeat(300_000));
    },
    { base },
  );
  await expect(applyChanges(upper, { onto })).rejects.toMatchObject(refusal("ENOSPC", "Nothing was applied"));
  expect(await filesIn(onto)).toEqual(files);
  fs.rmSync(join(onto, "ballast"));
  await applyChanges(upper, { onto });
  expect(await filesIn(onto)).toEqual({ edited: "n".repeat(300_000), new: "n".repeat(300_000) });
});

testWith([needs.mounts()], "where names ignore case, a file whose name changed only in case stays", async () => {
  const caseless = await compiled("test/changes/caseless.ts");
  const { mountpoint: onto } = await mountWithCli(caseless, ["-o", "entry_timeout=0"]);
  const upper = scratchDirectory();
  fill(onto, { readme: "same", edited: "old", "lib/f": "same", "remade/index": "same" });
  await tick();
  fill(upper, { ".wh.readme": "", README: "same", ".wh.edited": "", Edited: "new", ".wh.lib": "", "Lib/f": "same" });
  fill(upper, { "remade/.wh..wh..opq": "", "remade/Index": "same" });
  await applyChanges(upper, { onto });
  expect(await filesIn(onto)).toEqual({ README: "same", Edited: "new", "Lib/f": "same", "remade/Index": "same" });
  expect((await showChanges(upper, { onto })).changes).toEqual([]);
});

testWith(needsMounts, "mounts inside the directory take their changes, a bound file too", async () => {
  const base = scratchDirectory();
  const mounts =
    "mkdir -p lower/sub; mount -t tmpfs sub lower/sub; touch real lower/bound; mount --bind real lower/bound";
  await shell(`cd "$1"; ${mounts}`, base);
  const change = (client) => Promise.all(["/bound", "/sub/f"].map((path) => client.appendFile(path, "2")));
  const { onto, upper } = await changed({ bound: "1", "sub/f": "1" }, change, { base });
  await applyChanges(upper, { onto });
  expect(await filesIn(onto)).toEqual({ bound: "12", "sub/f": "12" });
});

testWith(
  needsMounts,
  "the upper directory of the kernel's overlay is refused while mounted, and read after",
  async () => {
    const base = scratchDirectory();
    const { lower: onto, upper } = layers({ gone: "g", "dir/old": "o" }, base);
    await tick();
    await shell(
      `cd "$1"; mkdir upper work mnt; mount -t overlay -o "lowerdir=$1/lower,upperdir=$1/upper,workdir=$1/work" o mnt
    rm -r mnt/gone mnt/dir; mkdir mnt/dir; echo -n n > mnt/dir/new`,
      base,
    );
    await expect(applyChanges(upper, { onto })).rejects.toMatchObject({ code: "EBUSY" });
    await shell('umount "$1/mnt"', base);
    await applyChanges(upper, { onto });
    expect(await filesIn(onto)).toEqual({ "dir/new": "n" });
  },
);

test("a mounted upper directory can be shown, but not applied or discarded", async () => {
  const { lower: onto, upper } = layers({ f: "1" });
  const client = await open({ lower: onto, upper });
  await client.unlink("/f");
  expect(kinds(await showChanges(upper, { onto }))).toEqual(["deleted f"]);
  await expect(applyChanges(upper, { onto })).rejects.toMatchObject(refusal("EBUSY", "is mounted"));
  await expect(discardChanges(upper)).rejects.toMatchObject({ code: "EBUSY" });
  await client.writeFile("/still", "works");
});

test("a choice of paths takes the directories that it needs, and spares those that it does not empty", async () => {
  const { lower: onto, upper } = layers({ "old/a.log": "", "old/b": "", "x/[id].js": "" });
  fill(upper, { ".wh.old": "", "new/deep/c.log": "", "new/d": "", "x/[id].js": "2" });
  const chosen = async (options) => kinds(await showChanges(upper, { onto, ...options }));
  const logs = ["added new", "added new/deep", "added new/deep/c.log", "deleted old/a.log"];
  expect(await chosen({ include: ["*.log"] })).toEqual(logs);
  expect(await chosen({ exclude: ["./new/", join(onto, "old/b"), "x/[id].js"] })).toEqual(["deleted old/a.log"]);
  expect(await chosen({ include: ["ol?"] })).toEqual(["deleted old", "deleted old/a.log", "deleted old/b"]);
  await expect(chosen({ include: ["../x"] })).rejects.toThrow("is not inside");
});

test("the summary folds a big new tree, but no deletion, and names stay text", async () => {
  const many = (directory) => Object.fromEntries(Array.from({ length: 11 }, (_, at) => [`${directory}/${at}`, "12"]));
  const { lower: onto, upper } = layers({ ...many("old"), run: "", same: "s", "pack/old": "" });
  await tick();
  fill(upper, Object.fromEntries(Object.keys(many("pack")).map((path) => [`${path}/f`, "1"])));
  fill(upper, { "pack/5.txt": "" });
  fill(upper, { ...many("new/in"), ".wh.old": "", "few/a": "", "\x1b[2J\ndeleted x": "", run: "", same: "s" });
  fs.chmodSync(join(onto, "run"), 0o644);
  await tick();
  fs.rmSync(join(upper, "run"));
  fs.writeFileSync(join(upper, "run"), "", { mode: 0o700 });
  expect([...summaryOf(await showChanges(upper, { onto }))]).toEqual([
    'added      "\\x1b[2J\\ndeleted x"',
    "added      few/",
    "added      few/a",
    "added      new/ (11 files, 22 B)",
    "deleted    old/",
    ...Object.keys(many("old"))
      .sort()
      .map((path) => `deleted    ${path}`),
    "added      pack/*/ (11 new directories, 11 files, 11 B)",
    "added      pack/5.txt",
    "mode       run (644 to 700)",
    "In all: 39 added, 12 deleted, 1 changed in mode, 1 only touched.",
  ]);
});

testWith([needs.tool("git")], "a patch only names what git cannot take, and has the rest exactly", async () => {
  const lines = (word) => Array.from({ length: 2100 }, (_, at) => `${word} ${at}\n`).join("");
  const { lower: onto, upper } = layers({ text: "a\nb\nc", rewritten: lines("old"), blocker: "\0", ".git/HEAD": "1" });
  const taken = { text: "a\nB\nc", rewritten: lines("new") };
  fill(upper, { ...taken, huge: "h".repeat(2 ** 23 + 1), "bin\nary": "\0", "blocker/f": "f", ".git/HEAD": "2" });
  const patch = await patchOf(upper, { onto });
  expect(patch.match(/^#.*/gm)).toEqual([
    "# Left out, modified: .git/HEAD (git's own)",
    '# Left out, added: "bin\\012ary" (binary)',
    "# Left out, type: blocker (binary)",
    "# Left out, added: blocker/f (a file is in the way)",
    "# Left out, added: huge (too large)",
  ]);
  expect(patch).toContain("@@ -1,3 +1,3 @@\n a\n-b\n+B\n c\n\\ No newline at end of file\n");
  fs.writeFileSync(`${onto}.patch`, patch, "latin1");
  await shell('cd "$1"; git apply "$1.patch"', onto);
  expect(await filesIn(onto)).toMatchObject(taken);
});

test("a sparse terabyte and a path of over 4,096 bytes are applied", async () => {
  const { lower: onto, upper } = layers({ sparse: "" });
  const name = "n".repeat(200);
  const descend = `for i in $(seq 25); do mkdir -p ${name}; cd ${name}; done`;
  await shell(
    `truncate -s 1T "$1/sparse"; sleep 0.02; mkdir "$2"; cd "$2"; truncate -s 1T sparse; chmod 600 sparse`,
    onto,
    upper,
  );
  await shell(`cd "$1"; ${descend}; echo deep > f`, upper);
  await applyChanges(upper, { onto });
  expect(fs.statSync(join(onto, "sparse"))).toMatchObject({ size: 2 ** 40, blocks: 0, mode: 0o100600 });
  expect(await shell(`cd "$1"; ${descend}; cat f; rm -r "$1/${name}"`, onto)).toBe("deep\n");
  await discardChanges(upper);
});

describe("discard", () => {
  test.each([
    ["a project", { "src/a": "a" }],
    ["a directory that holds an upper one", { "changes/.wh.src": "", "changes/.wh..wh..changes/base": "" }],
    ["a project with an upper directory copied over it", { ".wh.a": "", a: "a", ".wh..wh..changes/base": "" }],
  ])("refuses %s, and so does try", async (_, files) => {
    const { lower: onto, upper } = layers({ "src/a": "a" });
    const before = await fingerprint(fill(upper, files));
    await expect(discardChanges(upper, { onto })).rejects.toMatchObject(refusal("EINVAL", "Nothing shows"));
    await expect(beginTrial(["true"], { directory: onto, upper })).rejects.toThrow("nothing shows");
    expect(await fingerprint(upper)).toBe(before);
  });

  test("knows an overlay's own, and an older one by a whiteout", async () => {
    const { onto, upper } = await changed({ "sub/f": "" }, (client) => client.writeFile("/new", ""), {
      recorded: false,
    });
    await discardChanges(upper);
    expect(fs.existsSync(upper)).toBe(false);
    fill(upper, { "sub/.wh.f": "" });
    fs.symlinkSync(onto, join(upper, "link"));
    await expect(discardChanges(upper)).rejects.toThrow("give it as --onto");
    await discardChanges(upper, { onto });
    expect([fs.existsSync(upper), await pathsIn(onto)]).toEqual([false, ["sub", "sub/f"]]);
  });

  testWith(needsMounts, "stops at a mount inside", async () => {
    const { lower, upper } = layers({ precious: "p" });
    await shell('mount --bind "$1" "$2/bound"', lower, fill(upper, { ".wh.f": "", "bound/": "" }));
    await expect(discardChanges(upper)).rejects.toMatchObject(refusal("EBUSY", "bound"));
    expect(await pathsIn(lower)).toEqual(["precious"]);
  });
});

test("bad arguments are named", async () => {
  const { onto, upper } = await changed({ "sub/": "" }, () => {});
  await expect(showChanges(upper, {})).rejects.toThrow("needs onto");
  await expect(showChanges("", { onto })).rejects.toThrow("takes a path");
  await expect(applyChanges(upper, { onto, forced: true })).rejects.toThrow('option "forced"');
  await expect(applyChanges(upper, { onto, exclude: "sub" })).rejects.toThrow("a list of paths");
  await expect(applyChanges(`${upper}x`, { onto })).rejects.toMatchObject(refusal("ENOENT", "upperx"));
  await expect(applyChanges(join(onto, "sub"), { onto })).rejects.toThrow("overlap");
  await expect(applyChanges(onto, { onto: upper })).rejects.toThrow("swapped");
  await expect(beginTrial(["true"], { directory: scratchDirectory(), upper })).rejects.toThrow("holds changes to");
});
