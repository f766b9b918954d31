// A server that is root serves other users.
import { chmodSync, truncateSync, writeFileSync } from "node:fs";
import { expect } from "vitest";
import { errno, memory, mirror } from "../../../src/index.ts";
import { connect } from "../../../src/testing/index.ts";
import { python } from "../../support/clients.ts";
import { needsUsers } from "../../support/everywhere.ts";
import { mountForTest, mountWithCli, scratchDirectory } from "../../support/mounts.ts";
import { needs, testWith } from "../../support/needs.ts";
import { NOBODY, needsOrdinaryUser, ordinaryMachine } from "../../support/ordinary-user.ts";
import { start, succeed } from "../../support/processes.ts";

const needsExt4 = [...needsUsers, needs.tool("mkfs.ext4", "e2fsprogs")];

async function shared(source) {
  return (await mountForTest(mirror(source), { allowOther: true })).mountpoint;
}

/** Eight megabytes, half of them reserved for root. */
async function smallExt4() {
  const [image, directory] = [`${scratchDirectory()}/image`, scratchDirectory()];
  writeFileSync(image, "");
  truncateSync(image, 8 * 2 ** 20);
  await succeed("mkfs.ext4", ["-q", "-m", "50", "-O", "^has_journal", image]);
  await succeed("mount", ["-o", "loop", image, directory]);
  chmodSync(directory, 0o777);
  return directory;
}

testWith(needsUsers, "only a file's owner changes its system xattrs", async () => {
  const stored = new Map();
  const source = await mountForTest(
    {
      ...memory(),
      getxattr: ({ name }) => stored.get(name),
      setxattr: ({ name, value }) => void stored.set(name, Buffer.from(value)),
      removexattr: ({ name }) => void stored.delete(name),
    },
    { allowOther: true },
  );
  const { mountpoint } = await mountWithCli(`mirror:${source.mountpoint}`, ["-o", "allow_other"]);
  await python(
    mountpoint,
    `
    put("f"); chown("f", 1500, 1500); chmod("f", 0o666)
    as_user(1500, lambda: setxattr("f", "system.nfs4_acl", b"owner"))
    as_user(1501, lambda: fails("EPERM", setxattr, "f", "system.nfs4_acl", b"stranger"))
    as_user(1501, lambda: fails("EPERM", removexattr, "f", "system.nfs4_acl"))
    same(getxattr("f", "system.nfs4_acl"), b"owner")
    removexattr("f", "system.nfs4_acl")`,
  );
});

testWith([needs.root()], "the test client refuses a stranger's ACL, as the kernel does", async () => {
  const source = scratchDirectory();
  writeFileSync(`${source}/f`, "secret", { mode: 0o600 });
  const client = await connect(mirror(source), { uid: 1500, gid: 1500 });
  const everybodyReads = Buffer.from("0200000001000600ffffffff04000400ffffffff20000400ffffffff", "hex");
  await expect(client.setxattr("/f", "system.posix_acl_access", everybodyReads)).rejects.toMatchObject({
    code: "EPERM",
  });
  await client.close();
});

testWith(needsUsers, "a source with rules of its own sees the caller, groups included", async () => {
  const filesystem = memory();
  const refuse = (name) => (request) => {
    if (request.caller.uid === 1501) throw errno("EACCES");
    return filesystem[name]?.(request);
  };
  const guarded = Object.fromEntries(["open", "unlink", "readlink", "opendir"].map((name) => [name, refuse(name)]));
  const source = await mountForTest({ ...filesystem, ...guarded }, { allowOther: true });
  const { mountpoint } = await mountWithCli(`mirror:${source.mountpoint}`, ["-o", "allow_other"]);
  await python(
    mountpoint,
    `
    chmod(".", 0o777); put("f"); symlink("f", "s"); put("g"); chown("g", 0, 100); chmod("g", 0o660)
    for call, path in (get, "f"), (unlink, "f"), (readlink, "s"), (listdir, "."):
      as_user(1501, lambda: fails("EACCES", call, path))
    as_user(1500, lambda: (append("g"), same(get("g"), b"x"), readlink("s"), listdir("."), unlink("f")), [100])`,
  );
});

testWith(needsUsers, "/proc has content, and keeps its secrets", async () => {
  const sleeper = start("bash", ["-c", "echo ready; read -r"]);
  await sleeper.printed("ready");
  await python(
    await shared(`/proc/${sleeper.child.pid}`),
    `
    same(get("comm"), b"bash\\n"); assert b"[stack]" in get("maps")
    as_user(1500, lambda: (same(get("comm"), b"bash\\n"), fails("EACCES", get, "maps"), fails("EACCES", readlink, "cwd")))`,
  );
});

testWith(needsUsers, "/proc does not show the server to other users", async () => {
  await python(
    await shared("/proc"),
    `get("${process.pid}/maps"); as_user(1500, lambda: fails("EACCES", get, "${process.pid}/maps"))`,
  );
});

testWith(needsUsers, "set-id bits that are set behind the mount go with the next change", async () => {
  const source = scratchDirectory();
  await python(
    await shared(source),
    `
    behind = ${JSON.stringify(`${source}/f`)}
    put("f"); chown("f", 1500, 1500)
    def change_each_way():
      fd = open("f", O_WRONLY)
      for change in lambda: write(fd, b"x"), lambda: ftruncate(fd, 0), lambda: allocate(fd, 0, 0, 9):
        chmod(behind, 0o6777); change(); same(permissions(behind), "0o777")
    as_user(1500, change_each_way)`,
  );
});

testWith(needsUsers, "a source without ACLs serves other users", async () => {
  const source = scratchDirectory();
  await succeed("mount", ["-t", "ramfs", "ramfs", source]);
  await python(await shared(source), `put("f", b"x"); as_user(1500, lambda: same(get("f"), b"x"))`);
});

testWith(needsExt4, "the blocks that are reserved for root stay so", async () => {
  await python(
    await shared(await smallExt4()),
    `
    def fill():
      fails("ENOSPC", allocate, create("a"), 0, 0, 5 << 20); truncate("a", 0)
      fails("ENOSPC", put, "a", b"x" * (5 << 20)); truncate("a", 0)
      fails("ENOSPC", append, "a", b"x" * (5 << 20)); truncate("a", 0)
    as_user(1500, fill)
    put("b", b"x" * (5 << 20))`,
  );
});

testWith([...needsExt4, needs.tool("chattr", "e2fsprogs")], "lsattr and chattr work, for those who may", async () => {
  const source = await smallExt4();
  const mountpoint = await shared(source);
  await python(
    mountpoint,
    `
    import subprocess
    def chattr(flag, path): return subprocess.run(["chattr", flag, path], capture_output=True).returncode
    def lsattr(path): return subprocess.check_output(["lsattr", "-d", path]).split()[0].replace(b"-", b"").replace(b"e", b"")
    put("f"); mkdir("d"); chown("f", 1500, 1500)
    as_user(1501, lambda: same(chattr("+d", "f"), 1))
    as_user(1500, lambda: same((chattr("+d", "f"), chattr("+i", "f")), (0, 1)))
    same((chattr("+i", "f"), chattr("+A", "d")), (0, 0))
    same([lsattr("f"), lsattr(${JSON.stringify(`${source}/f`)}), lsattr("d")], [b"id", b"id", b"A"])
    fails("EPERM", append, "f")
    fails("ENOTTY", fcntl.ioctl, open("d", O_RDONLY), 0x80087601, bytes(8))`,
  );
});

testWith(
  [...needsOrdinaryUser, ...needsUsers],
  "an ordinary user's write drops privileges that are not theirs",
  async () => {
    const machine = await ordinaryMachine();
    const source = `${machine.home}/source`;
    await python(
      machine.home,
      `
    mkdir("source")
    for name in "capable", "written", "truncated": put("source/" + name, b"a"); chmod("source/" + name, 0o4777)
    chown("source/capable", ${NOBODY}, ${NOBODY}); setxattr("source/capable", *CAPABILITY)`,
    );
    await machine.start(machine.as([...machine.cli, "mount", `mirror:${source}`, machine.mnt])).printed("Mounted");
    const script = "cd mnt; echo >> capable; echo >> written; echo > truncated";
    expect(await machine.run(machine.as(["bash", "-ec", script]))).toMatchObject({ status: 0, stderr: "" });
    await python(
      source,
      `same([permissions("written"), permissions("truncated"), listxattr("capable")], ["0o777", "0o777", []])`,
    );
  },
);
