// What programs see when a supervised server is killed.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { InitFlag } from "../../protocol/constants.ts";
import { checkKills } from "../../scripts/soak/kills.ts";
import { supervise } from "../../src/server/mount-supervised.ts";
import { ConnectionKeeper } from "../../src/server/supervision/connection-keeper.ts";
import { needsPython } from "../support/clients.ts";
import { describeWith, LONG, needs, testWith } from "../support/needs.ts";
import { installed } from "./installed.ts";
import { client, PATHS } from "./supervised.ts";

const { cli, dist, project } = installed();

const TREE = `
  import { tree } from "fusewire";
  const many = Object.fromEntries(Array.from({ length: 2000 }, (_, name) => [name, ""]));
  export default tree({ d: { f: "text" }, many, w: tree.file({ read: () => "old", write() {} }) });`;

const BACKENDS = {
  mirror: ["mirror:data"],
  overlay: ["overlay", "-o", "lowerdir=data,upperdir=upper,workdir=work"],
  "paths with numbers": ["./paths.mjs", "-o", "ino"],
  "paths without numbers": ["./paths.mjs"],
  tree: ["./tree.mjs"],
};

/** Serves `data`, which holds `a`, `b`, `d/f` and `count` files in `many`. Requires that only kills are reported. */
async function check(backend, script, count = 0) {
  const directory = project({ "paths.mjs": PATHS, "tree.mjs": TREE });
  for (const name of ["upper", "work", "data/d", "data/many"]) mkdirSync(`${directory}/${name}`);
  const files = [
    ["a", "AAAA"],
    ["b", "BBBB"],
    ["d/f", "text"],
  ];
  for (let name = 0; name < count; name++) files.push([`many/${name}`, ""]);
  for (const [name, text] of files) writeFileSync(`${directory}/data/${name}`, text);
  const [name, ...options] = BACKENDS[backend];
  const server = cli(directory, "mount", name, "m", "--supervise", "-o", "attr_timeout=0,entry_timeout=0", ...options);
  await server.printed("Mounted");
  await client(directory, server.child.pid, script);
  server.child.kill("SIGTERM");
  const { status, stderr } = await server.exited;
  expect(stderr).toMatch(/^(fusewire: the server was killed by SIGKILL; starting a new one.*\n)+$/);
  expect(status).toBe(0);
}

describeWith(needsPython, "across kills", () => {
  test.each(Object.keys(BACKENDS).slice(0, -1))("%s keeps files, directories and listings", LONG, (backend) =>
    check(
      backend,
      `
    mkdir("new"); moved = create("new/\\udcff"); write(moved, b"one"); rename("new", "newer")
    reader, log = open("a", O_RDONLY), create("log", O_APPEND | O_EXCL); write(log, b"1")
    gone = create("gone"); write(gone, b"old"); unlink("gone"); put("gone", b"new")
    number = fstat(moved).st_ino
    chdir("d")
    seen = []
    for entry in scandir("../many"):
        seen.append(entry.name); unlink("../many/" + entry.name)
        if len(seen) in (1, 700): kill()
    same(sorted(seen), sorted(map(str, range(1200)))); same(listdir("../many"), [])
    same((get("f"), getcwd()), (b"text", top + "/m/d"))
    write(moved, b"two"); write(log, b"2")
    same([fresh(fd) for fd in (moved, reader, log)], [b"onetwo", b"AAAA", b"12"])
    same(fstat(moved).st_ino, number)
    fails("ESTALE", fresh, gone); fails("ESTALE", write, gone, b"x"); same(get("../gone"), b"new")`,
      1200,
    ),
  );

  test("tree keeps readers, and tells a writer that its draft is lost", () =>
    check(
      "tree",
      `
    chdir("d"); reader, writer = open("f", O_RDONLY), open("../w", O_WRONLY); write(writer, b"new")
    listing = scandir("../many"); first = next(listing).name
    kill()
    same(sorted([first] + [entry.name for entry in listing]), sorted(map(str, range(2000))))
    same((fresh(reader), get("f")), (b"text", b"text"))
    fails("ESTALE", write, writer, b"more"); fails("ESTALE", close, writer)`,
    ));

  test("overlay follows files through copy-up", () =>
    check(
      "overlay",
      `
    early, late, directory = open("a", O_RDONLY), open("b", O_RDONLY), open("d", O_RDONLY)
    writer, deep = open("a", O_RDWR), open("d/f", O_RDWR); write(writer, b"1"); write(deep, b"n")
    kill()
    write(writer, b"2"); write(open("b", O_WRONLY), b"3")
    kill()
    same([fresh(fd) for fd in (early, writer, late, deep)], [b"12AA", b"12AA", b"3BBB", b"next"])
    same((listdir(directory), get(top + "/data/a")), (["f"], b"AAAA"))`,
    ));

  test.each(["mirror", "paths with numbers"])("%s never takes another file for one that has gone", LONG, (backend) =>
    check(
      backend,
      `
    link(top + "/data/b", top + "/data/c"); stat("c")
    replaced_outside, linked = open("a", O_RDONLY), open("b", O_RDONLY); unlink("b")
    time.sleep(0.02)
    def replace(server):
        os.kill(supervisor, signal.SIGSTOP); os.kill(server, 9); time.sleep(0.1)
        unlink(top + "/data/a"); put(top + "/data/a", b"else"); os.kill(supervisor, signal.SIGCONT)
    replaced(replace)
    fails("ESTALE", fresh, replaced_outside)
    same((get("a"), fresh(linked)), (b"else", b"BBBB"))`,
    ),
  );
});

describeWith(needsPython, "in flight", () => {
  test("lookups, opens, reads, listings and positioned writes complete", LONG, () =>
    check(
      "paths without numbers",
      `
    arm("after-getattr"); same(stat("d/f").st_size, 4)
    arm("after-open"); fd = open("a", O_RDWR)
    arm("after-read"); same(fresh(fd), b"AAAA")
    arm("after-readdir"); same(listdir("d"), ["f"])
    arm("before-write"); pwrite(fd, b"1", 1); stat("a")
    arm("after-write"); pwrite(fd, b"2", 2)
    same(get(top + "/data/a"), b"A12A")
    same([name for name in listdir(top) if "-" in name], [])`,
    ),
  );

  test("anything else is never applied twice", () =>
    check(
      "paths without numbers",
      `
    log = open("a", O_WRONLY | O_APPEND)
    arm("after-write"); fails("EIO", write, log, b"1"); write(log, b"2"); same(get("a"), b"AAAA12")
    arm("after-mkdir"); fails("EIO", mkdir, "new"); same(listdir("new"), [])
    arm("before-unlink"); fails("EIO", unlink, "b"); held = open("b", O_RDONLY)
    arm("after-unlink"); fails("EIO", unlink, "b"); put("b", b"else"); fails("ESTALE", fresh, held)`,
    ));

  test.each([
    ["paths with numbers", "before", 0, "AAAA BBBB"],
    ["paths with numbers", "after", 0, "AAAA ESTALE"],
    ["paths with numbers", "before", 2, "AAAA BBBB"],
    ["paths with numbers", "after", 2, "AAAA BBBB"],
    ["paths without numbers", "halfway", 0, "AAAA ESTALE"],
    ["paths without numbers", "after", 0, "AAAA ESTALE"],
    ["paths without numbers", "after", 2, "ESTALE ESTALE"],
  ])("%s, killed %s a rename with flags %d: the two files read %s", LONG, (backend, when, flags, expected) =>
    check(
      backend,
      `
    def outcome(fd):
        try: return fresh(fd).decode()
        except OSError as error: return errno.errorcode[error.errno]
    files = open("a", O_RDONLY), open("b", O_RDONLY)
    arm("${when}-rename"); fails("EIO", c, "renameat2", AT_FDCWD, b"a", AT_FDCWD, b"b", ${flags})
    same(" ".join(map(outcome, files)), "${expected}")
    same(get("b"), get(top + "/data/b"))`,
    ),
  );

  test("a rename that overlaps the search for an inode does not lose it", LONG, () =>
    check(
      "paths without numbers",
      `
    put("b", b"longer"); source, target = open("a", O_PATH), open("b", O_PATH)
    kill()
    def sizes():
        for _ in range(50): same(fstat(source).st_size, 4)
    arm("hold-getattr"); waits = in_child(sizes), in_child(lambda: rename("a", "b"))
    time.sleep(0.1); unlink(top + "/hold-getattr")
    for wait in waits: wait()
    same(get(f"/proc/self/fd/{source}"), b"AAAA")`,
    ),
  );

  test("on a kernel that cannot resend, they fail, and the rest survives", LONG, async () => {
    const { handedOver } = ConnectionKeeper.prototype;
    const masking = vi.spyOn(ConnectionKeeper.prototype, "handedOver").mockImplementation(function () {
      this.agreement = { ...this.agreement, offered: this.agreement.offered & ~InitFlag.HAS_RESEND };
      handedOver.call(this);
    });
    const directory = project({ "paths.mjs": `process.chdir(import.meta.dirname);${PATHS}` });
    const options = { onError() {}, unmountOnSignal: false };
    const mounted = await supervise("here", { name: `${directory}/paths.mjs`, options: {} }, `${directory}/m`, options);
    onTestFinished(() => mounted.unmount({ force: true }).finally(() => masking.mockRestore()));
    const script = `
    fd = create("f"); write(fd, b"one")
    arm("before-write"); fails("ECONNABORTED", write, fd, b"two"); write(fd, b"two")
    arm("after-readdir"); fails("ECONNABORTED", listdir, "."); same(fresh(fd), b"onetwo")`;
    await client(directory, process.pid, script);
    await mounted.restart();
    await client(directory, process.pid, 'same(get("f"), b"onetwo")');
    expect(readdirSync(`${directory}/data`)).toEqual(["f"]);
    expect(readFileSync(`${directory}/data/f`, "utf8")).toBe("onetwo");
  });
});

testWith([needs.mounts(), needs.tool("fio")], "fio, a reader and a log see nothing wrong", LONG, async () => {
  expect(await checkKills({ kills: 4, dist })).toMatchObject({ failures: [], kills: 4 });
});
