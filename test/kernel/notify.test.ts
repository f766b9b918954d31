// Each filesystem is changed behind the kernel's back, under caches that outlast the test.
import * as fs from "node:fs";
import { open, readFile, stat, writeFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { FileType, fromNodeFs, fromPaths, memory, wrap } from "../../src/index.ts";
import { python } from "../support/clients.ts";
import { deferred } from "../support/loopback-kernel.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { describeWith } from "../support/needs.ts";
import { shell } from "../support/processes.ts";
import { mountingWith, TRANSPORTS } from "./fast-paths.ts";

const FOR_EVER = { entryTimeout: 3600, attrTimeout: 3600, negativeTimeout: 3600 };
const caller = { uid: 0, gid: 0, pid: 0 };

const BACKENDS = {
  memory() {
    const filesystem = memory();
    return {
      filesystem,
      async overwrite({ inode }, text) {
        const { handle } = (await filesystem.open?.({ inode, flags: 1, caller })) ?? {};
        await filesystem.write({ inode, handle, offset: 0, data: Buffer.from(text), caller });
      },
      rename: ({ parent }, newName) => filesystem.rename({ parent, name: "f", newParent: parent, newName, caller }),
    };
  },
  paths() {
    const source = scratchDirectory();
    return {
      filesystem: fromNodeFs(fs, source),
      overwrite: (_, text) => fs.writeFileSync(`${source}/d/f`, text, { flag: "r+" }),
      rename: (_, newName) => fs.renameSync(`${source}/d/f`, `${source}/d/${newName}`),
    };
  },
};

/** Mounts a backend that holds /d/f, all cached. `hooks` run before the handler of their name. */
async function cachedOn(mount, backend, by, options = {}) {
  const { filesystem, overwrite, rename } = BACKENDS[backend]();
  const [hooks, ids, reports] = [{}, {}, []];
  const watched = wrap({ open() {}, ...filesystem }, async ({ operation, request }, next) => {
    await hooks[operation]?.(request);
    const result = await next();
    if (operation === "create") Object.assign(ids, { parent: request.parent, inode: result.entry.inode });
    return operation === "open" ? { ...result, keepCache: true } : result;
  });
  const mounted = await mount(watched, { ...FOR_EVER, onError: (error) => reports.push(error), ...options });
  const directory = `${mounted.mountpoint}/d`;
  await shell('mkdir "$1"; printf old > "$1/f"; cat "$1/f"; stat "$1/f"', directory);
  return {
    ...mounted,
    hooks,
    reports,
    directory,
    path: `${directory}/f`,
    file: by === "path" ? { path: "/d/f" } : { inode: ids.inode },
    entry: (name) => (by === "path" ? { path: `/d/${name}` } : { parent: ids.parent, name }),
    overwrite: (text) => overwrite(ids, text),
    rename: (name) => rename(ids, name),
  };
}

const exists = (path) => stat(path).then(Boolean, () => false);
const text = (path) => readFile(path, "utf8");

/** Skips the test on a kernel that says it is too old. */
const orSkip = (context, notifying) =>
  notifying.catch((error) => (error.code === "EOPNOTSUPP" ? context.skip(error.message) : Promise.reject(error)));

function testNotifications(mount) {
  const cached = (...how) => cachedOn(mount, ...how);

  describe.each(Object.keys(BACKENDS).flatMap((name) => ["inode", "path"].map((by) => [name, by])))(
    "on %s, by %s",
    (backend, by) => {
      test("invalidateInode shows new content and size", async () => {
        const { notify, file, path, overwrite } = await cached(backend, by);
        await overwrite("new and longer");
        // On paths, an open notices another size by itself.
        if (backend === "memory") expect(await text(path)).toBe("old");
        expect((await stat(path)).size).toBe(3);
        await notify.invalidateInode(file);
        expect((await stat(path)).size).toBe(14);
        expect(await text(path)).toBe("new and longer");
      });

      test("invalidateInode keeps the pages outside its range", async () => {
        const { notify, file, path } = await cached(backend, by);
        await writeFile(path, Buffer.alloc(1 << 18));
        await readFile(path);
        const sizeCached = async () => (await notify.retrieve({ ...file, size: 1 << 18 })).length;
        await notify.invalidateInode({ ...file, length: 0 });
        expect(await sizeCached()).toBe(1 << 18);
        await notify.invalidateInode({ ...file, offset: 1 << 17, length: 1 });
        expect(await sizeCached()).toBe(1 << 17);
      });

      test.for([false, true])("invalidateEntry drops hits and misses, expireOnly %s", async (expireOnly, context) => {
        const { notify, entry, directory, rename } = await cached(backend, by);
        const names = () => Promise.all(["f", "g"].map((name) => exists(`${directory}/${name}`)));
        await names();
        await rename("g");
        expect(await names()).toEqual([true, false]);
        for (const name of ["f", "g"]) await orSkip(context, notify.invalidateEntry({ ...entry(name), expireOnly }));
        expect(await names()).toEqual([false, true]);
      });

      test("delete removes the name, also when it comes after the change", async () => {
        const { notify, entry, path, rename } = await cached(backend, by);
        await rename("g");
        expect(await exists(path)).toBe(true);
        await notify.delete(entry("f"));
        expect(await exists(path)).toBe(false);
      });

      test("delete takes the link from a file that is open", async () => {
        const { notify, entry, path } = await cached(backend, by);
        const held = await open(path);
        await held.stat();
        await notify.delete(entry("f"));
        // AT_STATX_DONT_SYNC shows the kernel's own count.
        expect(await shell('stat -L --cached=always -c %h "$1"', `/proc/${process.pid}/fd/${held.fd}`)).toBe("0\n");
        await held.close();
      });

      test("store fills the cache, and retrieve reads it", async () => {
        const { notify, file, path } = await cached(backend, by);
        await notify.store({ ...file, offset: 1, data: Buffer.from("ne") });
        expect(await text(path)).toBe("one");
        expect(String(await notify.retrieve({ ...file, offset: 1, size: 99 }))).toBe("ne");
        await notify.invalidateInode(file);
        expect(await notify.retrieve({ ...file, size: 99 })).toHaveLength(0);
      });

      test("a handler may await a notification that needs its own lock", async () => {
        const { notify, file, entry, path, directory, hooks, reports } = await cached(backend, by);
        hooks.lookup = () => notify.invalidateEntry(entry("f"));
        expect(await exists(`${directory}/other`)).toBe(false);
        hooks.lookup = undefined;
        await notify.invalidateInode(file);
        hooks.read = () => {
          hooks.read = undefined;
          return notify.invalidateInode(file);
        };
        expect(await text(path)).toBe("old");
        hooks.write = ({ data }) => notify.store({ ...file, data });
        await writeFile(path, "new");
        hooks.unlink = () => notify.delete(entry("f"));
        await shell('rm "$1"', path);
        await notify.invalidate("/");
        expect(reports).toEqual([]);
      });

      test.each(["lookup", "read"])("the mount goes on while a notification waits for a slow %s", async (operation) => {
        const { notify, file, entry, path, directory, mountpoint, hooks } = await cached(backend, by);
        await notify.invalidateInode(file);
        const [arrived, gate] = [deferred(), deferred()];
        let askedAgain = false;
        hooks[operation] = () => {
          hooks[operation] = ({ name = "f" }) => {
            askedAgain ||= name === "f";
          };
          arrived.resolve();
          return gate.promise;
        };
        const slow = operation === "read" ? text(path) : exists(`${directory}/other`);
        await arrived.promise;
        await (operation === "read" ? notify.invalidateInode(file) : notify.invalidateEntry(entry("f")));
        await shell('echo served > "$1/meanwhile"', mountpoint);
        gate.resolve();
        expect(await slow).toBe(operation === "read" && "old");
        await notify.invalidate("/");
        await text(path);
        expect(askedAgain).toBe(true);
      });
    },
  );

  describe.each(Object.keys(BACKENDS))("on %s", (backend) => {
    test("invalidate drops a path's content and its name", async () => {
      const { notify, path, overwrite, rename } = await cached(backend);
      await overwrite("newer");
      await notify.invalidate("/d/f");
      expect(await text(path)).toBe("newer");
      await rename("g");
      await notify.invalidate("/d/f");
      expect(await exists(path)).toBe(false);
    });

    test("nextEpoch drops every name", async (context) => {
      const { notify, path, rename } = await cached(backend);
      await rename("g");
      expect(await exists(path)).toBe(true);
      await orSkip(context, notify.nextEpoch());
      expect(await exists(path)).toBe(false);
    });

    test("prune makes the kernel forget", async (context) => {
      const { notify, file, stats } = await cached(backend);
      await expect.poll(() => stats().handles).toBe(0);
      const { inodes } = stats();
      await orSkip(context, notify.prune(new Set([file.inode])));
      await expect.poll(() => stats().inodes).toBeLessThan(inodes);
    });

    test("under the writeback cache, content is invalidated but the size stays the kernel's", async () => {
      const { notify, file, path, overwrite } = await cached(backend, "path", { writebackCache: true });
      const held = await open(path);
      await overwrite("new and longer");
      await notify.invalidateInode(file);
      expect(await text(path)).toBe("new");
      await held.close();
      await notify.invalidate("/d/f");
      await expect.poll(() => notify.invalidate("/d/f").then(() => text(path))).toBe("new and longer");
    });

    test("a lookup that notifies by path does not set off lookups without end", async () => {
      const { notify, directory, hooks } = await cached(backend);
      let lookups = 0;
      hooks.lookup = async () => {
        lookups++;
        await sleep(1);
        await notify.invalidateInode({ path: "/d/f" });
      };
      await exists(`${directory}/other`);
      await notify.invalidateInode({ inode: 1 });
      await notify.invalidateInode({ inode: 1 });
      const settled = lookups;
      await sleep(150);
      expect(lookups).toBe(settled);
    });

    test("what is not cached is no error, nor is an ended mount, but a malformed target is", async () => {
      const { notify, unmount, path } = await cached(backend);
      await notify.invalidate("/no/such/file");
      await notify.invalidate("/d/f/below");
      await notify.store({ inode: 999, data: Buffer.from("x") });
      for (const wrong of [
        () => notify.invalidate("d/f"),
        () => notify.invalidate("/d/../f"),
        () => notify.invalidateInode("/d/f"),
        () => notify.invalidateInode({ inode: -1 }),
        () => notify.invalidateEntry({ parent: 1, name: "a/b" }),
        () => notify.delete({ path: "/" }),
        () => notify.delete(),
        () => notify.retrieve({ inode: 1 }),
        () => notify.retrieve(),
        () => notify.store({ path: "/d/f", data: 5 }),
        () => notify.wakePoll(undefined),
      ]) {
        await expect(wrong(), String(wrong)).rejects.toMatchObject({ code: "EINVAL" });
      }
      const held = await open(path);
      await expect(notify.delete({ path: "/d" })).rejects.toMatchObject({ code: "ENOTEMPTY" });
      await held.close();
      await unmount();
      await notify.invalidate("/d/f");
      expect(await notify.retrieve({ path: "/d/f", size: 1 })).toHaveLength(0);
    });
  });

  test.each([
    ["memory", (poll) => ({ ...memory(), poll })],
    [
      "paths",
      (poll) =>
        fromPaths({
          poll,
          getattr: ({ path }) => ({ mode: (path === "/" ? FileType.directory : FileType.file) | 0o755 }),
        }),
    ],
  ])("wakePoll ends a poll on %s", async (_, make) => {
    const sleeping = deferred();
    let ready = 0;
    const { mountpoint, notify } = await mount(
      make(({ pollHandle }) => {
        sleeping.resolve(pollHandle);
        return ready;
      }),
    );
    const polling = python(
      mountpoint,
      'p = select.poll(); p.register(create("f"), select.POLLIN); print(p.poll()[0][1])',
    );
    const pollHandle = await sleeping.promise;
    ready = 1;
    expect(await Promise.race([polling, sleep(100, "asleep")])).toBe("asleep");
    await notify.wakePoll(pollHandle);
    expect(await polling).toBe("1");
  });
}

for (const [transport, wanted, length] of TRANSPORTS) {
  describeWith(wanted, `notifications over ${transport}`, length, () => testNotifications(mountingWith({ transport })));
}
