import fs from "node:fs";
import { setImmediate as tick } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { fromPaths } from "../../../src/filesystem/paths/from-paths.ts";
import { wrap } from "../../../src/filesystem/wrap.ts";
import { needsPython, python } from "../../support/clients.ts";
import { mountForTest, scratchDirectory } from "../../support/mounts.ts";
import { describeWith, LONG } from "../../support/needs.ts";
import { caller } from "./model.ts";
import { hostPaths, readWhileReplaced, versionOf } from "./replacing.ts";

const KINDS = [true, false].flatMap((numbers) =>
  ["none", "read", "read and getattr"].map((handles) => ({ numbers, handles })),
);

const slow = (paths) =>
  wrap(paths, async (_, next) => {
    const result = next();
    await tick();
    return result;
  });

function sourceWith(kind) {
  const source = scratchDirectory();
  const replace = (content) => {
    fs.writeFileSync(`${source}/t`, content);
    fs.renameSync(`${source}/t`, `${source}/v`);
  };
  replace(versionOf(0));
  return { source, replace, ...hostPaths(source, kind) };
}

describeWith(needsPython, "a file that is replaced behind the mount", () => {
  describe.each(KINDS)("numbers: $numbers, handles: $handles", (kind) => {
    test.each([
      ["at once", (paths) => paths],
      ["later", slow],
    ])("reads as one version, with handlers that answer %s", LONG, async (_, pace) => {
      const { source, paths, open } = sourceWith(kind);
      await readWhileReplaced((await mountForTest(fromPaths(pace(paths)))).mountpoint, source);
      await expect.poll(() => open.size, { timeout: 5000 }).toBe(0);
    });

    test("is new to the next open, stays old to an earlier handle, and is seen to grow in place", async () => {
      const { source, paths } = sourceWith(kind);
      const { mountpoint } = await mountForTest(fromPaths(paths), { attrTimeout: 0, entryTimeout: 60 });
      await python(
        mountpoint,
        `
        source, pinned = ${JSON.stringify(source)}, ${kind.handles === "none" ? "False" : "True"}
        def replace(data): put(source + "/t", data); rename(source + "/t", source + "/v")
        log = open("v", O_RDONLY); same(len(read(log, 999)), 100)
        write(open(source + "/v", O_WRONLY | O_APPEND), b"more")
        same((read(log, 999), fstat(log).st_ino), (b"more", stat("v").st_ino))
        for content in b"longer" * 99, b"short":
            before = get("v"); old = open("v", O_RDONLY); replace(content); new = open("v", O_RDONLY)
            same((fstat(new).st_size, read(new, 999)), (len(content), content))
            if pinned: same((fstat(old).st_size, read(old, 999)), (len(before), before))`,
      );
    });
  });

  test("a symlink always leads somewhere", async () => {
    const { source, paths } = sourceWith({ numbers: true, handles: "read" });
    fs.symlinkSync("v", `${source}/l`);
    const readlink = ({ path }) => fs.readlinkSync(source + path);
    const { mountpoint } = await mountForTest(fromPaths({ ...paths, readlink }), { attrTimeout: 0 });
    await python(
      mountpoint,
      `
        source = ${JSON.stringify(source)}
        held = open("l", O_PATH | O_NOFOLLOW)
        symlink("./v", source + "/t"); rename(source + "/t", source + "/l"); lstat("l")
        same(readlink("", dir_fd=held), "./v")`,
    );
  });
});

describe("an open that finds another file", () => {
  function sentBack(who = caller) {
    const { paths, open, replace } = sourceWith({ numbers: true, handles: "read and getattr" });
    const filesystem = fromPaths(paths);
    const lookup = (by = who) => filesystem.lookup({ parent: 1, name: "v", caller: by });
    const { inode } = lookup();
    replace("second");
    expect(() => filesystem.open({ inode, flags: 0, caller: who })).toThrow("ESTALE");
    replace("the third");
    return { filesystem, lookup, open };
  }

  test("keeps it for that caller's second try, and for nobody else", () => {
    const { filesystem, lookup } = sentBack();
    expect(lookup({ ...caller, pid: 2 }).size).toBe(9);
    const { inode, size } = lookup();
    const { handle } = filesystem.open({ inode, flags: 0, caller });
    expect([size, fs.readFileSync(handle, "utf8")]).toEqual([6, "second"]);
    filesystem.release({ inode, handle, caller });
  });

  test("releases it if the caller does not come back, or the mount ends", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const [abandoned, ended] = [sentBack(), sentBack()];
    await ended.filesystem.destroy();
    expect([abandoned.open.size, ended.open.size]).toEqual([1, 0]);
    await vi.advanceTimersByTimeAsync(1000);
    expect(abandoned.open.size).toBe(0);
  });
});
