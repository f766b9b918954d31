// What clears set-id bits and file capabilities.
import { writeFileSync } from "node:fs";
import { memory } from "../../src/index.ts";
import { python } from "../support/clients.ts";
import { BACKENDS, everywhere, needsUsers } from "../support/everywhere.ts";
import { mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { testWith } from "../support/needs.ts";

const CHANGES = `
  def opened(flags, use):
    fd = open("f", O_WRONLY | flags); use(fd); close(fd)
  changes = {
    "write": lambda: opened(0, lambda fd: write(fd, b"x")),
    "O_TRUNC": lambda: opened(O_TRUNC, lambda fd: None),
    "truncate": lambda: truncate("f", 1),
    "fallocate": lambda: opened(0, lambda fd: allocate(fd, 0, 0, 10)),
  }`;

const SET_ID = `${CHANGES}
  put("f"); chown("f", 5, 100)
  for name, change in changes.items():
    for before, user, groups, after in [
      (0o6777, 1500, [100], 0o777), (0o6767, 1500, [100], 0o2767), (0o6767, 1500, [], 0o767),
      (0o2666, 1500, [], 0o666), (0o6777, 0, [], 0o6777), (0o2666, 0, [], 0o2666),
    ]:
      chmod("f", before); as_user(user, change, groups)
      same((name, user, groups, permissions("f")), (name, user, groups, oct(after)))`;

function withDirectIo() {
  const filesystem = memory();
  return { ...filesystem, open: () => ({ directIo: true }) };
}
const WITH_DIRECT_IO = { ...BACKENDS, "memory with directIo": withDirectIo };

everywhere("a change of content clears set-id bits unless the caller may keep them", SET_ID, {}, WITH_DIRECT_IO);

everywhere(
  "a change of content clears the capability, and root's clears nothing else",
  `${CHANGES}
  put("f")
  for name, change in changes.items():
    for user, after in (0, "0o4777"), (1500, "0o777"):
      chmod("f", 0o4777); setxattr("f", *CAPABILITY); as_user(user, change)
      same((name, user, permissions("f"), listxattr("f")), (name, user, after, []))
  fd = open("f", O_WRONLY); write(fd, b"x"); setxattr("f", *CAPABILITY); write(fd, b"x")
  same(listxattr("f"), [])`,
  {},
  WITH_DIRECT_IO,
);

everywhere(
  "root's write under the writeback cache keeps set-id bits",
  `
  put("f", b"x"); chmod("f", 0o6676); setxattr("f", *CAPABILITY); append("f")
  same((permissions("f"), listxattr("f")), ("0o6676", []))`,
  { writebackCache: true },
);

everywhere(
  "chown clears set-id bits, and a stranger may not",
  `
  put("f"); chown("f", 1500, 100); chmod("f", 0o6744)
  as_user(1501, lambda: fails("EPERM", chown, "f", -1, -1))
  same(permissions("f"), "0o6744")
  as_user(1500, lambda: chown("f", 1500, -1), [100]); same(permissions("f"), "0o2744")
  as_user(1500, lambda: chown("f", -1, 1500)); same(permissions("f"), "0o744")`,
);

everywhere(
  "capabilities in a user namespace of one's own keep no bit",
  `
  put("f"); chown("f", 5, 100); chmod("f", 0o2666)
  as_user(1500, lambda: (c("unshare", 0x10000000), append("f")))
  same(permissions("f"), "0o666")`,
);

const THREADED = `
export const shared = () => new Int32Array(new SharedArrayBuffer(4));
export default ({ direct }, mode) => {
  const attributes = (inode) => (inode === 1 ? { mode: 0o40777 } : { inode, mode: 0o100000 | mode[0], uid: 5, gid: 100 });
  return {
    threadSafe: true,
    lookup: () => attributes(2),
    getattr: ({ inode }) => attributes(inode),
    open: () => ({ directIo: direct === true }),
    write() {},
    fallocate() {},
    setattr(change) {
      mode[0] = change.mode ?? mode[0];
      return attributes(2);
    },
  };
};`;

for (const options of ["allow_other", "allow_other,direct"]) {
  testWith(needsUsers, `several threads clear the same bits (${options})`, async () => {
    const module = `${scratchDirectory()}/threaded.mjs`;
    writeFileSync(module, THREADED);
    const { mountpoint } = await mountWithCli(module, ["-o", options, "--threads", "2"]);
    await python(mountpoint, SET_ID);
  });
}
