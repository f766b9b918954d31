import { type Check, mayRefuse } from "./trial.ts";

const permissions = ({ mode }: { mode: number }) => `0o${(mode & 0o7777).toString(8)}`;

export const metadataChecks: Check[] = [
  {
    name: "chmod changes the permissions and nothing else",
    needs: "modes",
    fix: "a change of mode carries only permission bits: keep the type, and leave fields that are undefined alone",
    async run(t) {
      const path = await t.scratchFile();
      await t.client.writeFile(path, "content");
      await mayRefuse("EPERM", t.client.chmod(path, 0o751));
      t.equal("the permissions", permissions(await t.client.stat(path)), "0o751");
      await t.holds(path, "content");
    },
  },
  {
    name: "a new file has the mode that was asked for",
    needs: "modes",
    fix: "a filesystem that keeps modes must store the one that create is given",
    async run(t) {
      await t.client.writeFile("/check", "", { mode: 0o640 });
      const created = await t.client.stat("/check");
      // Only a filesystem that supports chmod is expected to keep modes.
      await mayRefuse("EPERM", t.client.chmod("/check", 0o600));
      t.equal("the permissions", permissions(created), "0o640");
    },
  },
  {
    name: "each time can be set alone",
    needs: "times",
    fix: "set only the times that are given, which are bigints in nanoseconds, or refuse with EPERM",
    async run(t) {
      const path = await t.scratchFile();
      const times = async () => {
        const { atimeMs, mtimeMs } = await t.client.stat(path);
        return { atime: atimeMs / 1000, mtime: mtimeMs / 1000 };
      };
      await mayRefuse("EPERM", t.client.utimes(path, 1_000_000_000, 1_100_000_000));
      t.equal("the times in seconds", await times(), { atime: 1_000_000_000, mtime: 1_100_000_000 });
      await t.client.utimes(path, undefined, 1_200_000_000);
      t.equal("the times after setting mtime", await times(), { atime: 1_000_000_000, mtime: 1_200_000_000 });
      await t.client.utimes(path, 1_300_000_000, undefined);
      t.equal("the times after setting atime", await times(), { atime: 1_300_000_000, mtime: 1_200_000_000 });
    },
  },
  {
    name: "extended attributes are stored, listed and removed",
    needs: "xattrs",
    fix: "store a copy of each value, an empty one too; getxattr returns undefined for a missing name",
    async run(t) {
      const path = await t.scratchFile();
      const listed = async () => (await t.client.listxattr(path)).filter((name) => name.startsWith("user.")).sort();
      await t.client.setxattr(path, "user.a", "value");
      await t.client.setxattr(path, "user.empty", "");
      t.equalBytes("the value", await t.client.getxattr(path, "user.a"), "value");
      t.equalBytes("the empty value", await t.client.getxattr(path, "user.empty"), "");
      t.equal("the names", await listed(), ["user.a", "user.empty"]);
      await t.client.removexattr(path, "user.a");
      await t.fails("getxattr of a removed name", t.client.getxattr(path, "user.a"), "ENODATA");
      await t.fails("removexattr of a removed name", t.client.removexattr(path, "user.a"), "ENODATA");
    },
  },
  {
    name: "setxattr honours mustCreate and mustReplace",
    needs: "xattrs",
    fix: "throw EEXIST if mustCreate finds the attribute, and ENODATA if mustReplace does not",
    async run(t) {
      const path = await t.scratchFile();
      await t.client.setxattr(path, "user.a", "1", { mustCreate: true });
      await t.fails("creating it again", t.client.setxattr(path, "user.a", "2", { mustCreate: true }), "EEXIST");
      await t.fails("replacing nothing", t.client.setxattr(path, "user.b", "3", { mustReplace: true }), "ENODATA");
      t.equalBytes("the value", await t.client.getxattr(path, "user.a"), "1");
    },
  },
];
