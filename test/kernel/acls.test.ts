import { expect } from "vitest";
import { memory, wrap } from "../../src/index.ts";
import { needsPython, python } from "../support/clients.ts";
import { BACKENDS, everywhere, needsUsers } from "../support/everywhere.ts";
import { mountForTest, scratchDirectory } from "../support/mounts.ts";
import { testWith } from "../support/needs.ts";
import { shell } from "../support/processes.ts";

everywhere(
  "an ACL grants and refuses, and chmod moves its mask",
  `
  put("f", b"x"); chown("f", 0, 100)
  setxattr("f", ACCESS, acl("u::6,u:1500:4,g::0,m::4,o::0"))
  same(permissions("f"), "0o640")
  as_user(1500, lambda: get("f"))
  as_user(1501, lambda: fails("EACCES", get, "f"), [100])
  as_user(1501, lambda: fails("EPERM", setxattr, "f", ACCESS, acl("u::6,g::6,o::6")))
  as_user(1501, lambda: fails("EPERM", removexattr, "f", ACCESS))
  chmod("f", 0o620)
  same(getxattr("f", ACCESS), acl("u::6,u:1500:4,g::0,m::2,o::0"))
  as_user(1500, lambda: fails("EACCES", get, "f"))`,
);

everywhere(
  "an ACL that a mode can say is only a mode",
  `
  put("f"); setxattr("f", ACCESS, acl("u::7,g::5,o::1"))
  same((permissions("f"), listxattr("f")), ("0o751", []))
  removexattr("f", ACCESS)
  fails("EACCES", setxattr, "f", DEFAULT, acl("u::7,g::5,o::1"))`,
);

everywhere(
  "a default ACL takes the umask's place",
  `
  inherited = acl("u::7,g::7,g:100:7,m::7,o::5")
  mkdir("d"); setxattr("d", DEFAULT, inherited); umask(0o77)
  close(open("d/f", O_CREAT, 0o666)); mkdir("d/d"); mkfifo("d/p", 0o640); symlink("f", "d/s")
  same([permissions("d/" + name) for name in "fdp"], ["0o664", "0o775", "0o640"])
  same(oct(fstat(open("d", O_TMPFILE | O_RDWR, 0o666)).st_mode), "0o100664")
  same(getxattr("d/f", ACCESS), acl("u::6,g::7,g:100:7,m::6,o::4"))
  same((getxattr("d/d", DEFAULT), listxattr("d/s", follow_symlinks=False)), (inherited, []))
  close(open("f", O_CREAT, 0o666)); mkdir("e")
  same([permissions("f"), permissions("e")], ["0o600", "0o700"])`,
);

everywhere(
  "setting an ACL clears set-gid, but not for the group's members",
  `
  put("f"); mkdir("d")
  for name in "fd":
    for groups, expected in ([100], "0o2755"), ([], "0o755"):
      chown(name, 1500, 100); chmod(name, 0o2700)
      as_user(1500, lambda: setxattr(name, ACCESS, acl("u::7,u:5:5,g::5,m::5,o::5")), groups)
      same(permissions(name), expected)`,
);

everywhere(
  "root of a container sets ACLs on its users' files, and keeps set-gid",
  `
  put("f"); chown("f", 100005, 100005); chmod("f", 0o2755)
  (unshared, tell_unshared), (mapped, tell_mapped) = pipe(), pipe()
  def in_container():
    c("unshare", 0x10000000); write(tell_unshared, b"%d" % getpid()); read(mapped, 1); setgid(0); setuid(0)
    setxattr("f", ACCESS, acl("u::7,u:6:5,g::5,m::5,o::5"))
  finish = in_child(in_container); pid = int(read(unshared, 16))
  for kind in "uid", "gid": append(f"/proc/{pid}/{kind}_map", b"0 100000 100")
  write(tell_mapped, b"x"); finish()
  same(permissions("f"), "0o2755")`,
);

for (const [name, make] of Object.entries(BACKENDS)) {
  testWith(
    needsUsers,
    `${name} without defaultPermissions checks nobody, and shows an ACL's mode at once`,
    async () => {
      const { mountpoint } = await mountForTest(make(), { allowOther: true, defaultPermissions: false });
      await python(
        mountpoint,
        `
      put("f", b"x"); chmod("f", 0o644); same(permissions("f"), "0o644")
      setxattr("f", ACCESS, acl("u::6,u:1500:0,g::0,m::4,o::0"))
      same(permissions("f"), "0o640")
      as_user(1500, lambda: get("f"))`,
      );
    },
  );
}

function storing(posixAcl) {
  const stored = new Map();
  const filesystem = {
    ...memory(),
    posixAcl,
    setxattr: ({ inode, name, value }) => void stored.set(`${inode} ${name}`, Buffer.from(value)),
    getxattr: ({ inode, name }) => stored.get(`${inode} ${name}`),
    removexattr: ({ inode, name }) => void stored.delete(`${inode} ${name}`),
  };
  return { filesystem, stored };
}

for (const posixAcl of [undefined, true]) {
  testWith(needsPython, `cp -p, mv and sed -i keep the mode where xattrs are only stored (${posixAcl})`, async () => {
    const { filesystem, stored } = storing(posixAcl);
    const { mountpoint } = await mountForTest(filesystem);
    const script = `cd "$2"; echo a > "$1/f"; chmod 754 "$1/f"
      cp -p "$1/f" copied; mv "$1/f" moved; cp -p copied edited; sed -i s/a/b/ edited; stat -c %a copied moved edited`;
    expect(await shell(script, scratchDirectory(), mountpoint)).toBe("754\n754\n754\n");
    expect([...stored.keys()]).toEqual([]);
  });
}

testWith(needsUsers, "a filesystem that has not opted in neither gets nor lists an ACL", async () => {
  const { filesystem } = storing(false);
  const listxattr = () => ["user.a", "system.posix_acl_access"];
  const { mountpoint } = await mountForTest({ ...filesystem, listxattr });
  await python(
    mountpoint,
    `
    fails("EOPNOTSUPP", setxattr, ".", ACCESS, acl("u::7,u:5:5,g::5,m::5,o::5"))
    fails("EOPNOTSUPP", getxattr, ".", ACCESS)
    same(listxattr("."), ["user.a"])`,
  );
});

testWith(needsPython, "a handler sees the umask, and a wrapper's mode wins over a default ACL", async () => {
  const seen = [];
  const filesystem = wrap(memory(), ({ operation, request }, next) => {
    if (operation !== "create") return next();
    seen.push([request.mode, request.umask, request.unmaskedMode]);
    return next({ ...request, mode: 0o100600 });
  });
  const { mountpoint } = await mountForTest(filesystem);
  await python(
    mountpoint,
    `
    setxattr(".", DEFAULT, acl("u::7,g::7,o::7")); umask(0o27)
    close(open("f", O_CREAT, 0o666)); same(permissions("f"), "0o600")`,
  );
  expect(seen).toEqual([[0o100640, 0o27, 0o100666]]);
});
