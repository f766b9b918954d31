// What must hold on real mounts of any store that has versions.
import { createHash } from "node:crypto";
import * as fs from "node:fs/promises";
import { expect, test } from "vitest";
import { compare, emptyDirectoriesIn, needsReference, tmpfs } from "../../conformance/differential.ts";
import { OPERATION_NAMES } from "../../conformance/sequences.ts";
import { python } from "../../support/clients.ts";
import { scratchDirectory } from "../../support/mounts.ts";
import { describeWith, LONG, needs } from "../../support/needs.ts";
import { PROJECT, shell, succeed } from "../../support/processes.ts";
import { keptIn, mountStore, noise, objectsOf, textsOf } from "./support.ts";

/** The conformance cases that do not apply, with the option `metadata`. docs/stores.md lists each difference. */
export const NOT_APPLICABLE = [/extended attributes|setxattr/, "hard links", "exchange", "not UTF-8", "own count"];

const NOT_OFFERED = {
  ...Object.fromEntries(OPERATION_NAMES.filter((name) => name.endsWith("xattr")).map((name) => [name, "no xattrs"])),
  link: "an object has one key",
  renameWith: "two keys cannot be exchanged",
};

/** Runs random system calls on a mount and on tmpfs. With `metadata`, a second mount must then show the same tree. */
export async function compareWithTmpfs(openStore, options, seeds) {
  const { mountpoint, log } = await mountStore(openStore(), options);
  const directories = emptyDirectoriesIn(mountpoint, await tmpfs());
  const prepare = async () => {
    const pair = await directories();
    const stored = async () => {
      // A directory's time is stored when its attributes are set, and not at each change of its names.
      await shell('find "$1" -type d -exec chmod u+r {} +; sync "$1"', pair.subject);
      return pair.subject.replace(mountpoint, (await mountStore(openStore(), options)).mountpoint);
    };
    return { ...pair, stored: options.metadata ? stored : undefined };
  };
  const without = options.metadata ? NOT_OFFERED : { ...NOT_OFFERED, symlink: "needs metadata" };
  expect(await compare(prepare, { seeds, without })).toContain("rename ok");
  expect(log).toEqual([]);
}

const PROGRAMS = `
  cd "$1"
  export GIT_CONFIG_GLOBAL=/dev/null GIT_AUTHOR_NAME=a GIT_COMMITTER_NAME=a EMAIL=a@example.com
  mkdir tarred && tar -C "$2" -cf - . | tar -C tarred -xf -
  rsync -a "$2/" synced
  cp -r "$2" work && cd work
  git init -q . && git add . && git commit -qm one
  git mv lib moved && echo more >> README && git commit -qam two && git gc -q
  git clone -q . ../clone && git -C ../clone checkout -q HEAD~`;
const CHECKS = `
  cd "$1"
  for copy in tarred synced clone; do diff -r --no-dereference -x .git "$2" $copy; done
  rsync -ani "$2/" synced
  tar -C "$2" -cf - . | tar -C tarred -df -
  git -C work fsck --strict && git -C work status --short && git -C work log --format=%s`;

/** `makeBucket` gives an empty bucket for one test, as a function that returns a new `Store` on it at each call. */
export function describeAnyStore(title, makeBucket, { seeds = 3, fsxSteps = 400 } = {}) {
  describeWith([...needsReference, needs.tool("git"), needs.tool("rsync")], title, () => {
    for (const [index, upload] of ["wait", "background"].entries()) {
      test(`random system calls give what they give on tmpfs, upload=${upload}`, LONG, async () => {
        await compareWithTmpfs(await makeBucket(), { upload, metadata: true }, [
          index * seeds + 1,
          (index + 1) * seeds,
        ]);
      });

      test(`every pattern of writing to one file reads back and is stored, upload=${upload}`, LONG, async () => {
        const openStore = await makeBucket();
        const { mountpoint, unmount } = await mountStore(openStore(), { upload });
        const script = `${PROJECT}test/backends/store/fsx.py`;
        const digest = await succeed("python3", ["-IS", script, `${mountpoint}/f`, `${index}`, `${fsxSteps}`]);
        await unmount();
        expect(
          createHash("sha1")
            .update((await objectsOf(openStore())).f)
            .digest("hex"),
        ).toBe(digest.trim());
      });

      test(`git, tar and rsync work, as the next mount sees, upload=${upload}`, LONG, async () => {
        const source = scratchDirectory();
        await fs.mkdir(`${source}/lib/empty`, { recursive: true });
        await fs.writeFile(`${source}/README`, "read me\n");
        await fs.writeFile(`${source}/lib/a b+é%.bin`, noise(300_000), { mode: 0o755 });
        await fs.writeFile(`${source}/lib/empty/.keep`, "");
        await fs.symlink("../README", `${source}/lib/link`);
        const openStore = await makeBucket();
        const first = await mountStore(openStore(), { upload, metadata: true });
        await shell(PROGRAMS, first.mountpoint, source);
        await first.unmount();
        expect(first.log.filter((line) => !/^Storing \d|to store/.test(line))).toEqual([]);
        const second = await mountStore(openStore(), { metadata: true });
        expect(await shell(CHECKS, second.mountpoint, source)).toBe("two\none\n");
      });
    }

    test("two mounts see each other's closed files, and an open file reads one version", async () => {
      const openStore = await makeBucket();
      const [{ mountpoint: one }, { mountpoint: other }] = [
        await mountStore(openStore(), { listingTimeout: 0 }),
        await mountStore(openStore(), { listingTimeout: 0 }),
      ];
      await shell('mkdir "$1/d"; echo first > "$1/d/f"; touch "$1/empty"', one);
      expect(await shell('cd "$1"; ls; cat d/f; echo second >> d/f; mv d e', other)).toBe("d\nempty\nfirst\n");
      expect(await shell('cd "$1"; ls; cat e/f', one)).toBe("e\nempty\nfirst\nsecond\n");

      await python(
        one,
        `old, new = urandom(3 << 20), urandom(3 << 20)
 put("big", old); reader = open("${other}/big", O_RDONLY); same(read(reader, 100), old[:100])
 put("big", new); fails("ESTALE", pread, reader, 100, 5 << 19); same(get("${other}/big"), new)`,
      );
    });

    test("of two writers who overlap, the later gets ESTALE, and its file is kept", async () => {
      const openStore = await makeBucket();
      const [one, other] = [await mountStore(openStore()), await mountStore(openStore())];
      const script = `for _ in range(2):
    ours, theirs = (create(f"{top}/new", O_APPEND) for top in [".", "${other.mountpoint}"])
    write(ours, b"ours "); write(theirs, b"theirs "); close(theirs)
    fails("ESTALE", close, ours)`;
      await python(one.mountpoint, script);
      expect(await textsOf(openStore())).toEqual({ new: "theirs theirs " });
      expect(keptIn(one.log)).toEqual(["ours ", "theirs ours "]);
      expect(await shell('cat "$1/new"', one.mountpoint)).toBe("theirs theirs ");
    });

    test("racing writers lose no update unannounced", async () => {
      const openStore = await makeBucket();
      const mounts = [await mountStore(openStore()), await mountStore(openStore())];
      const script = `for count in range(15):
    line = f"{getpid()}.{count}"
    try:
        fd = create("log", O_APPEND); write(fd, f"{line}\\n".encode()); close(fd); print(line)
    except OSError as error: same(error.errno, errno.ESTALE)`;
      const outputs = await Promise.all(mounts.map(({ mountpoint }) => python(mountpoint, script)));
      const acknowledged = outputs.join("\n").trim().split("\n");
      expect(acknowledged.length).toBeGreaterThan(10);
      expect((await textsOf(openStore())).log.trim().split("\n").sort()).toEqual(acknowledged.sort());
    });
  });
}
