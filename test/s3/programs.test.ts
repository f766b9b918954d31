// Real programs on a mounted bucket, with rclone and s3fs as witnesses.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { open, readdir, readFile, writeFile } from "node:fs/promises";
import { constants } from "node:os";
import { expect, test, vi } from "vitest";
import { scratchDirectory } from "../support/mounts.ts";
import { needs, testWith } from "../support/needs.ts";
import { shell } from "../support/processes.ts";
import { mountBucket, mountS3fs, rclone } from "./mounting.ts";
import { describeOnBestServer, MIB, noise } from "./support.ts";

/** Node has no name for it. */
const ESTALE = -constants.errno.ESTALE;
const UNCACHED = "listing_timeout=0,entry_timeout=0,attr_timeout=0";
const tools = (...names) => names.map((name) => needs.tool(name));

function sampleTree() {
  const tree = scratchDirectory();
  for (const directory of ["empty", "a b/c+d"]) mkdirSync(`${tree}/${directory}`, { recursive: true });
  const sizes = { none: 0, small: 1, "é%20&": 5000, "a b/one": 300_000, "a b/c+d/parts": 9 * MIB };
  for (const [name, size] of Object.entries(sizes)) writeFileSync(`${tree}/${name}`, noise(name, size));
  return tree;
}

describeOnBestServer([needs.mounts()], "A mounted bucket", (newBucket) => {
  for (const upload of ["wait", "background"]) {
    testWith(tools("rclone", "rsync", "git"), `takes tar, rsync and git, with upload=${upload}`, async () => {
      const [bucket, tree, copy] = [await newBucket(), sampleTree(), scratchDirectory()];
      const server = await mountBucket(bucket, `upload=${upload}`);
      await shell(
        `export GIT_CONFIG_GLOBAL=/dev/null GIT_{AUTHOR,COMMITTER}_{NAME,EMAIL}=test
        mkdir "$2/unpacked"; tar -C "$1" -c . | tar -C "$2/unpacked" -x; mv "$2/unpacked" "$2/tar"
        rsync -a "$1/" "$2/rsync"; test -z "$(rsync -ai "$1/" "$2/rsync")"
        cd "$2"; git init -q git; cd git; cp "$1"/{small,none} .; git add .; git commit -qm one
        git checkout -qb other; echo more >> small; git mv none moved; git commit -qam two; git gc -q`,
        tree,
        server.mnt,
      );
      expect(await server.stop()).toMatchObject({ status: 0 });

      await rclone(bucket, "copy", `:s3:${bucket.name}`, copy);
      const check =
        'cd "$2"; for each in tar rsync; do diff -r -x empty "$1" $each; done; ls; cd git; mkdir -p .git/refs';
      const history = await shell(`${check}; git fsck --strict; git log --format=%s; git diff HEAD`, tree, copy);
      expect(history).toBe("git\nrsync\ntar\ntwo\none\n");
      await shell('diff -r "$1" "$2/tar"', tree, (await mountBucket(bucket)).mnt);
      expect(await bucket.openUploads()).toBe(0);
    });
  }

  testWith(tools("rclone"), "shows what rclone stored, over several pages", async () => {
    const [bucket, tree] = [await newBucket(), sampleTree()];
    await rclone(bucket, "copy", "--s3-upload-cutoff=5M", tree, `:s3:${bucket.name}/top`);
    const names = Array.from({ length: 1005 }, (_, index) => `${index}`);
    for (let at = 0; at < names.length; at += 15)
      await Promise.all(names.slice(at, at + 15).map((name) => bucket.put(`many/${name}`, "")));
    const { mnt } = await mountBucket(bucket);
    await shell('diff -r -x empty "$1" "$2/top"', tree, mnt);
    bucket.proxy.calls.length = 0;
    await shell('ls -l "$1/many"', mnt);
    expect(bucket.proxy.calls.length).toBeLessThanOrEqual(4);
    expect((await readdir(`${mnt}/many`)).sort()).toEqual(names.sort());
  });

  testWith(
    [needs.root(), ...tools("rclone", "s3fs")],
    "shares modes, owners, times and symlinks with s3fs and rclone",
    async () => {
      const bucket = await newBucket();
      const make = `mkdir "$1"; cd "$1"; echo text > file; ln -s file link; mkdir directory
      chmod 751 file; chmod 700 directory; touch -d @1500000000 file directory`;
      const show = 'cd "$1"; stat -c "%n %A %u:%g %Y" file directory; readlink link; cat link';
      const owner = `${process.getuid()}:${process.getgid()}`;
      const shown = `file -rwxr-x--x ${owner} 1500000000\ndirectory drwx------ ${owner} 1500000000\nfile\ntext\n`;
      const ours = await mountBucket(bucket, "metadata,uid=7,gid=7");
      await shell(`${make}; chown -h "$2" file directory`, `${ours.mnt}/ours`, owner);
      await ours.stop();

      const s3fs = await mountS3fs(bucket);
      expect(await shell(show, `${s3fs}/ours`)).toBe(shown);
      const [listed] = JSON.parse(await rclone(bucket, "lsjson", `:s3:${bucket.name}/ours/file`));
      expect(Date.parse(listed.ModTime)).toBe(1.5e12);

      await shell(make, `${s3fs}/theirs`);
      await rclone(bucket, "touch", "--timestamp=2017-07-14T02:40:00.25", `:s3:${bucket.name}/touched`);
      const { mnt } = await mountBucket(bucket, "metadata,uid=7,gid=7");
      expect(await shell(show, `${mnt}/theirs`)).toBe(shown);
      expect(await shell('stat -c %.2Y "$1/touched"', mnt)).toBe("1500000000.25\n");
    },
  );

  test("shows each of two mounts the other's closed files, and an open file one version", async () => {
    const bucket = await newBucket();
    const [{ mnt: one }, { mnt: two }] = await Promise.all(
      [1, 2].map(() => mountBucket(bucket, "listing_timeout=0.2")),
    );
    const shows = (script, text) => vi.waitFor(async () => expect(await shell(script, one, two)).toBe(text), 10_000);
    await shows('ls "$1" "$2" | wc -w', "2\n");
    await shell('mkdir "$1/d"; echo first > "$1/d/a"', one);
    await shows('cat "$2/d/a"', "first\n");
    await shell('echo second >> "$1/d/a"; mv "$1/d/a" "$1/b"', two);
    await shows('ls "$1/d"; cat "$1/b"', "first\nsecond\n");

    await writeFile(`${one}/large`, noise(1, 20 * MIB));
    await shows('stat -c %s "$2/large"', `${20 * MIB}\n`);
    const reader = await open(`${two}/large`);
    await reader.read(Buffer.alloc(10), 0, 10, 0);
    await writeFile(`${one}/large`, noise(2, 20 * MIB));
    await expect(reader.read(Buffer.alloc(10), 0, 10, 19 * MIB)).rejects.toMatchObject({ errno: ESTALE });
    await reader.close();
    expect((await readFile(`${two}/large`)).equals(noise(2, 20 * MIB))).toBe(true);
  });

  test.each([10, 9 * MIB])("leaves another writer's object, and keeps our %i bytes where it says", async (size) => {
    const bucket = await newBucket();
    await bucket.put("a", "first");
    const server = await mountBucket(bucket);
    const file = await open(`${server.mnt}/a`, "w");
    await file.writeFile(noise(3, size));
    await bucket.put("a", "theirs");
    await expect(file.close()).rejects.toMatchObject({ errno: ESTALE });
    const { stderr } = await server.stop();
    expect(await bucket.text("a")).toBe("theirs");
    expect(readFileSync(/\/[^\s"]*fusewire-test-[^\s"]*[^\s".]/.exec(stderr)[0]).equals(noise(3, size))).toBe(true);
    expect(await bucket.openUploads()).toBe(0);
  });

  test("tells each of three racing mounts whether its line was added", async () => {
    const bucket = await newBucket();
    await bucket.put("log", "");
    bucket.proxy.delay = 5;
    const mounts = await Promise.all([1, 2, 3].map(() => mountBucket(bucket, UNCACHED)));
    const [added, refused] = [[], []];
    const race = async ({ mnt }, racer) => {
      for (let turn = 0; turn < 20; turn++) {
        const line = `${racer}.${turn}`;
        await writeFile(`${mnt}/log`, `${line}\n`, { flag: "a" }).then(
          () => added.push(line),
          ({ errno }) => refused.push(errno),
        );
      }
    };
    await Promise.all(mounts.map(race));
    expect((await bucket.text("log")).trimEnd().split("\n").sort()).toEqual(added.sort());
    expect(new Set(refused)).toEqual(new Set([ESTALE]));
    expect(added.length).toBeGreaterThan(5);
  });
});
