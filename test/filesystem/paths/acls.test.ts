import { expect, test } from "vitest";
import { fromPaths } from "../../../src/filesystem/paths/from-paths.ts";
import { memoryPaths } from "../../conformance/memory-paths.ts";
import { mountForTest, scratchDirectory } from "../../support/mounts.ts";
import { describeWith, needs } from "../../support/needs.ts";
import { shell } from "../../support/processes.ts";
import { KEEPS_MODES } from "./modes.ts";

describeWith([needs.mounts()], "ACLs", () => {
  test("a filesystem that merely stores xattrs keeps the modes of copied, moved and edited files", async () => {
    const stored = new Map();
    const setxattr = ({ path, name, value }) => stored.set(path + name, Buffer.from(value));
    const getxattr = ({ path, name }) => stored.get(path + name);
    const { mountpoint } = await mountForTest(fromPaths({ ...memoryPaths(), setxattr, getxattr }));
    await shell(KEEPS_MODES, mountpoint, scratchDirectory());
  });

  test("one that declares posixAcl learns the umask and the mode that was asked for", async () => {
    const paths = { ...memoryPaths(), posixAcl: true, getxattr() {} };
    const seen = [];
    for (const name of ["mkdir", "mknod", "create"]) {
      const handler = paths[name];
      paths[name] = (request) => {
        seen.push([request.mode & 0o777, request.umask, request.unmaskedMode & 0o777]);
        return handler(request);
      };
    }
    await shell('cd "$1"; umask 027; mkdir d; mkfifo p; : > f', (await mountForTest(fromPaths(paths))).mountpoint);
    expect(seen).toEqual([
      [0o750, 0o027, 0o777],
      [0o640, 0o027, 0o666],
      [0o640, 0o027, 0o666],
    ]);
  });
});
