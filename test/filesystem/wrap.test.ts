import { mkdir, readdir, readFile, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { errno, FileType, fromPaths, memory, wrap } from "../../src/index.ts";
import { mountForTest } from "../support/mounts.ts";
import { describeWith, needs } from "../support/needs.ts";
import { typeErrors } from "../support/projects.ts";

describeWith([needs.mounts()], "on a mount", () => {
  test("an inode filesystem's calls are seen, denied and changed", async () => {
    const seen = new Set();
    const { mountpoint, unmount } = await mountForTest(
      wrap(memory(), async ({ operation, request }, next) => {
        seen.add(operation);
        if (operation === "mkdir") throw errno("EROFS");
        return operation === "write"
          ? next({ ...request, data: Buffer.from(String(request.data).toUpperCase()) })
          : next();
      }),
    );
    await writeFile(`${mountpoint}/f`, "quiet");
    expect(await readFile(`${mountpoint}/f`, "utf8")).toBe("QUIET");
    await expect(mkdir(`${mountpoint}/d`)).rejects.toMatchObject({ code: "EROFS" });
    await unmount();
    expect(["init", "create", "release", "forget", "destroy"].filter((name) => seen.has(name))).toEqual(["create"]);
  });

  test("a path filesystem may be a class, and gains no methods", async () => {
    class Names {
      #names = ["open", "secret"];
      getattr() {
        return { mode: FileType.directory | 0o755 };
      }
      readdir() {
        return this.#names;
      }
    }
    const wrapped = wrap(new Names(), ({ request }, next) => {
      if (request.path === "/secret") throw errno("EACCES");
      return next();
    });
    expect(Object.keys(wrapped).sort()).toEqual(["getattr", "readdir"]);
    const { mountpoint } = await mountForTest(fromPaths(wrapped));
    expect(await readdir(`${mountpoint}/open`)).toEqual(["open", "secret"]);
    await expect(readdir(`${mountpoint}/secret`)).rejects.toMatchObject({ code: "EACCES" });
  });
});

test("the operation narrows the request's type, on both APIs", async () => {
  const source = `
    import { type Filesystem, fromPaths, memory, type PathFilesystem, wrap } from "fusewire";
    export const inodes: Filesystem = wrap(memory(), ({ operation, request }, next) => {
      if (operation === "write") return next({ ...request, offset: request.data.length + request.inode });
      // @ts-expect-error
      if (operation === "lookup") request.path;
      // @ts-expect-error
      if (operation === "release") return;
      return next();
    });
    declare const paths: PathFilesystem<{ fd: number }>;
    export const onPaths: Filesystem = fromPaths(wrap(paths, ({ operation, request }, next) => {
      if (operation === "read") return next({ ...request, path: request.path + request.handle.fd.toFixed() });
      // @ts-expect-error
      if (operation === "getattr") request.inode;
      return next();
    }));`;
  expect(await typeErrors({ "wrapping.ts": source })).toBe("");
});
