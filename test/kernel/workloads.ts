// Real programs that check their own data. Any backend and transport that can be written to should carry them.
import { expect } from "vitest";
import { scratchDirectory } from "../support/mounts.ts";
import { LONG, needs, testWith } from "../support/needs.ts";
import { PROJECT, shell, succeed } from "../support/processes.ts";

const GIT = `
  export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
  unset GIT_DIR GIT_WORK_TREE GIT_INDEX_FILE
  cd "$1"
  git init -q .
  for part in protocol src test; do
    cp -r "$3/$part" .
    find "$part" -type d -empty -delete
    git add .
    git -c user.name=test -c user.email=test@example.invalid commit -qm "$part"
  done
  git clone -q --no-local . "$2/clone"
  cd "$2/clone"
  git gc -q --aggressive --prune=now
  git fsck --full --strict
  diff -r -x .git "$1" .
  git status --porcelain
  git log --format=%s`;

// Test runners keep caches in node_modules, which change meanwhile.
const TAR = `
  tar -C "$2" --exclude='./.vite*' --exclude=./.cache -cf - . | tar -C "$1" --no-same-owner -xpf -
  diff -r --no-dereference -x '.vite*' -x .cache "$2" "$1"
  list() { tar -C "$1" --exclude='./.vite*' --exclude=./.cache --sort=name --owner=0 --group=0 --hard-dereference -cf - . | tar -tv --full-time | tail -n +2; }
  diff <(list "$1") <(list "$2")
  find "$1" -type f | wc -l`;

/** Declares the tests. `mountOne` resolves with the path of an empty mount that lasts for one test. */
export function testWorkloads(mountOne) {
  testWith([needs.tool("git")], "git clones, packs and checks a repository", LONG, async () => {
    expect(await shell(GIT, scratchDirectory(), await mountOne(), PROJECT)).toBe("test\nsrc\nprotocol\n");
  });

  testWith([needs.tool("tar")], "node_modules survives a round trip through tar", LONG, async () => {
    expect(Number(await shell(TAR, await mountOne(), `${PROJECT}node_modules/`))).toBeGreaterThan(1000);
  });

  for (const [name, flags] of Object.entries({
    psync: ["--ioengine=psync"],
    O_DIRECT: ["--ioengine=psync", "--direct=1"],
    mmap: ["--ioengine=mmap"],
  })) {
    testWith([needs.tool("fio")], `fio verifies random writes with ${name}`, LONG, async () => {
      const job = "--name=verify --rw=randwrite --bsrange=4k-256k --size=16m --numjobs=2 --group_reporting";
      const verify = "--verify=crc32c --verify_fatal=1 --verify_state_save=0 --end_fsync=1 --output-format=json";
      const output = await succeed("fio", [
        `--directory=${await mountOne()}`,
        ...`${job} ${verify}`.split(" "),
        ...flags,
      ]);
      const [{ error, read }] = JSON.parse(output.slice(output.indexOf("{"))).jobs;
      expect({ error, verified: read.io_bytes }).toEqual({ error: 0, verified: 32 << 20 });
    });
  }

  testWith([needs.tool("sqlite3")], "two SQLite processes share a database in WAL mode", LONG, async () => {
    const database = `${await mountOne()}/test.db`;
    const sql = (input) => succeed("sqlite3", ["-bail", "-cmd", ".timeout 30000", database], { input });
    expect(await sql("pragma journal_mode=wal; create table t(writer, data);")).toBe("wal\n");
    await Promise.all([1, 2].map((writer) => sql(`insert into t values(${writer}, randomblob(9000));\n`.repeat(300))));
    expect(await sql("pragma integrity_check; select writer, count(*) from t group by 1;")).toBe("ok\n1|300\n2|300\n");
  });
}
