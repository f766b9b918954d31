// The descriptors that mirror and overlay keep between requests.
import { mkdirSync, readdirSync, readlinkSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { mirror, overlay } from "../../src/index.ts";
import { scratchDirectory } from "../support/mounts.ts";

const caller = { uid: process.getuid(), gid: process.getgid(), pid: 1, signal: new AbortController().signal };

const BACKENDS = {
  mirror,
  "an overlay's lower layer": (lower) => overlay({ lower }),
  "an overlay's upper layer": (upper) => overlay({ lower: scratchDirectory(), upper }),
};

function openUnder(source) {
  const target = (fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return "";
    }
  };
  return readdirSync("/proc/self/fd").filter((fd) => target(fd).startsWith(`${source}/`)).length;
}

describe.each(Object.entries(BACKENDS))("%s", (_, make) => {
  function serve(source) {
    const filesystem = make(source);
    onTestFinished(() => filesystem.destroy());
    const find = (parent, name) => {
      try {
        return filesystem.lookup({ parent, name, caller });
      } catch (error) {
        if (error.code !== "ESTALE") throw error;
      }
    };
    return { find, walk: (path) => path.split("/").reduce((parent, name) => find(parent, name).inode, 1) };
  }

  test.each(["a", "a/b", "a/b/c"])("leads nowhere the moment that %s has been moved out", (moved) => {
    const [source, outside] = [scratchDirectory(), scratchDirectory()];
    mkdirSync(`${source}/a/b/c`, { recursive: true });
    writeFileSync(`${source}/a/b/c/f`, "");
    const { find, walk } = serve(source);
    const inode = walk("a/b/c");
    expect(find(inode, "f")).toBeDefined();
    expect(openUnder(source)).toBe(3);
    renameSync(`${source}/${moved}`, `${outside}/moved`);
    symlinkSync(`${outside}/moved`, `${source}/${moved}`);
    expect(find(inode, "f")).toBeUndefined();
  });

  test("finds the directory that has taken a removed one's place", () => {
    const source = scratchDirectory();
    mkdirSync(`${source}/a/b`, { recursive: true });
    const { find, walk } = serve(source);
    expect(find(walk("a/b"), "f")).toBeUndefined();
    rmSync(`${source}/a`, { recursive: true });
    mkdirSync(`${source}/a/b/f`, { recursive: true });
    expect(find(walk("a/b"), "f")).toBeDefined();
  });

  test("keeps a bounded number, and none for long", async () => {
    const source = scratchDirectory();
    const { find, walk } = serve(source);
    for (let index = 0; index < 1200; index++) {
      mkdirSync(`${source}/${index}`);
      find(walk(`${index}`), "missing");
      if (index % 200 === 100) expect(openUnder(source)).toSatisfy((count) => count > 0 && count <= 512);
    }
    await vi.waitFor(() => expect(openUnder(source)).toBe(0), 10_000);
  });
});
