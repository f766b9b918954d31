import { type Check, Mismatch, mayRefuse, type Trial } from "./trial.ts";

const ODD_NAMES = ["a b", "-x", ".hidden", "...", "línea\n日本", "A", "a", "__proto__", "x".repeat(255)];

async function makeFiles({ client }: Trial, names: readonly string[]): Promise<void> {
  await client.mkdir("/check");
  for (const name of names) await client.writeFile(`/check/${name}`, name);
}

const manyNames = () => Array.from({ length: 150 }, (_, index) => `${"name-".repeat(8)}${index}`);

export const nameChecks: Check[] = [
  {
    name: "a new file is empty and listed, until it is unlinked",
    fix: "create must add an empty file to its directory, and unlink must remove it",
    async run(t) {
      const before = await t.client.readdir("/");
      await (await t.client.open("/check", "wx")).close();
      await t.holds("/check", "");
      await t.lists("/", [...before, "check"]);
      await t.client.unlink("/check");
      await t.isGone("/check");
      await t.lists("/", before);
    },
  },
  {
    name: "only an empty directory can be removed",
    fix: 'rmdir must throw errno("ENOTEMPTY") while the directory has entries, and otherwise remove it',
    async run(t) {
      await t.client.mkdir("/check/inner", { recursive: true });
      await t.lists("/check/inner", []);
      await t.fails("rmdir of a directory with an entry", t.client.rmdir("/check"), "ENOTEMPTY", "EEXIST");
      await t.client.rmdir("/check/inner");
      await t.client.rmdir("/check");
      await t.isGone("/check");
    },
  },
  {
    name: "unusual names are kept exactly",
    fix: "store names as they come, in a Map, with no folding or trimming",
    async run(t) {
      await makeFiles(t, ODD_NAMES);
      await t.lists("/check", ODD_NAMES);
      for (const name of ODD_NAMES) await t.holds(`/check/${name}`, name);
    },
  },
  {
    name: "names that are not UTF-8 stay distinct",
    fix: 'convert names with encodeName and decodeName of fusewire/protocol, or refuse them with errno("EILSEQ")',
    async run(t) {
      await mayRefuse("EILSEQ", makeFiles(t, ["\udcfe", "\udcff"]));
      await t.lists("/check", ["\udcfe", "\udcff"]);
    },
  },
  {
    name: "a long listing survives removals",
    fix: "list from a snapshot or a Map's iterator, not by index into an array that changes",
    async run(t) {
      await makeFiles(t, manyNames());
      await t.lists("/check", manyNames());
      const directory = await t.client.open("/check");
      for await (const { name } of directory.entries()) await t.client.unlink(`/check/${name}`);
      await directory.close();
      await t.lists("/check", []);
    },
  },
  {
    name: "rename moves a file, and replaces another",
    fix: "rename must remove the old name, and replace whatever file has the new one",
    async run(t) {
      await makeFiles(t, ["a", "b"]);
      await t.client.rename("/check/a", "/check-moved");
      await t.holds("/check-moved", "a");
      await t.client.rename("/check-moved", "/check/b");
      await t.holds("/check/b", "a");
      await t.lists("/check", ["b"]);
      await t.isGone("/check-moved");
    },
  },
  {
    name: "rename moves a directory with its content, but not over a full one",
    fix: 'rename must carry a directory\'s entries along, and throw errno("ENOTEMPTY") if the new name has entries',
    async run(t) {
      await makeFiles(t, ["a"]);
      await t.client.mkdir("/check-other");
      const over = t.client.rename("/check-other", "/check");
      await t.fails("rename over a directory with an entry", over, "ENOTEMPTY", "EEXIST");
      const file = await t.client.open("/check/a");
      await t.client.rename("/check", "/check-other");
      t.equalBytes("a file that was open in the directory", await file.readFile(), "a");
      await file.close();
      await t.holds("/check-other/a", "a");
      await t.isGone("/check");
    },
  },
  {
    name: "rename with noReplace moves to a free name",
    fix: 'honour noReplace, or refuse it with errno("EINVAL")',
    async run(t) {
      await makeFiles(t, ["a"]);
      await mayRefuse("EINVAL", t.client.rename("/check/a", "/check/b", { noReplace: true }));
      await t.lists("/check", ["b"]);
    },
  },
  {
    name: "rename with exchange swaps two files",
    fix: "honour exchange, or do not declare renameFlags: ignoring it destroys a file",
    async run(t) {
      await makeFiles(t, ["a", "b"]);
      await mayRefuse("EINVAL", t.client.rename("/check/a", "/check/b", { exchange: true }));
      await t.holds("/check/a", "b");
      await t.holds("/check/b", "a");
    },
  },
  {
    name: "an open file outlives its name",
    needs: "unlinkedFiles",
    fix: "return the file as the handle from open and create, and use that in read, write, getattr and setattr",
    async run(t) {
      await t.client.writeFile("/check", "old");
      const file = await t.client.open("/check", "r+");
      await t.client.unlink("/check");
      await t.client.writeFile("/check", "a new file");
      await file.write("er", 3);
      t.equalBytes("the unlinked file", await file.readFile(), "older");
      await file.close();
      await t.holds("/check", "a new file");
    },
  },
  {
    name: "hard links share one file",
    needs: "hardLinks",
    fix: "link must return the same inode, and nlink must count its names",
    async run(t) {
      await t.client.writeFile("/check", "one");
      await t.client.link("/check", "/check-link");
      await t.client.appendFile("/check-link", "two");
      await t.holds("/check", "onetwo");
      const [first, second] = [await t.client.stat("/check"), await t.client.stat("/check-link")];
      t.equal("nlink with two names", first.nlink, 2);
      if (first.ino !== second.ino) throw new Mismatch("two links", "one inode number", `${first.ino}, ${second.ino}`);
      await t.client.unlink("/check");
      t.equal("nlink with one name", (await t.client.stat("/check-link")).nlink, 1);
      await t.holds("/check-link", "onetwo");
    },
  },
  {
    name: "a symlink keeps its target exactly",
    fix: "store the target as it comes, and never resolve, normalise or follow it",
    async run(t) {
      for (const [index, target] of ["missing", "../a//b/./", "/absolute/é"].entries()) {
        await t.client.symlink(target, `/check-${index}`);
        t.equal("the target", await t.client.readlink(`/check-${index}`), target);
      }
    },
  },
];
