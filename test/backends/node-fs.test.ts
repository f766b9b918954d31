import fs from "node:fs";
import * as zen from "@zenfs/core";
import { memfs } from "memfs";
import { describe, expect, onTestFinished, test } from "vitest";
import { fromNodeFs } from "../../src/backends/node-fs/index.ts";
import { connect } from "../../src/testing/index.ts";
import { appendChecks } from "../filesystem/paths/appending.ts";
import { LISTS_AS_STAT } from "../filesystem/paths/listing.ts";
import { readWhileReplaced, replacingUntil, versionOf } from "../filesystem/paths/replacing.ts";
import { needsPython, python } from "../support/clients.ts";
import { mountForTest, scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG, needs, testWith } from "../support/needs.ts";
import { nodeFsSources } from "../support/node-fs-sources.ts";
import { shell } from "../support/processes.ts";

describe.each(Object.entries(nodeFsSources))("%s", (_, source) => {
  test("files written through it are in the source", async () => {
    const { api, root, sync } = source();
    const client = await connect(fromNodeFs(api, root));
    await client.mkdir("d");
    await client.writeFile("d/a", "one");
    await client.appendFile("d/a", " two");
    await client.rename("d/a", "d/b");
    await client.utimes("d/b", new Date(1e6), new Date(2e6));
    await client.close();
    expect(sync.statSync(`${root}/d/b`).mtimeMs).toBe(2e6);
    expect(sync.readFileSync(`${root}/d/b`, "utf8")).toBe("one two");
  });

  test("a file renamed while open is written under its new name", async () => {
    const { api, root, sync } = source();
    const client = await connect(fromNodeFs(api, root));
    await client.mkdir("d");
    const file = await client.open("d/a", "w");
    await file.write("one");
    await client.rename("d/a", "d/b");
    await client.rename("d", "e");
    await file.write(" two");
    await file.close();
    await client.close();
    expect(sync.readdirSync(`${root}/e`)).toEqual(["b"]);
    expect(sync.readFileSync(`${root}/e/b`, "utf8")).toBe("one two");
  });

  test("an append goes after what another writer has added, whatever becomes of the name and mode", async () => {
    const { api, root, sync } = source();
    const client = await connect(fromNodeFs(api, root));
    const log = await client.open("log", "a");
    await log.write("1 ");
    sync.appendFileSync(`${root}/log`, "direct ");
    await log.write("2 ");
    await client.rename("log", "old");
    sync.appendFileSync(`${root}/old`, "again ");
    await client.chmod("old", 0o444);
    await log.write("3");
    await log.close();
    await client.close();
    expect(sync.readFileSync(`${root}/old`, "utf8")).toBe("1 direct 2 again 3");
  });

  testWith(needsPython, "a listing has the numbers that stat gives", async () => {
    const { api, root, sync } = source();
    sync.mkdirSync(`${root}/d/e`, { recursive: true });
    for (const name of ["a", "d/b", "d/e/c"]) sync.writeFileSync(`${root}/${name}`, "");
    await python((await mountForTest(fromNodeFs(api, root))).mountpoint, LISTS_AS_STAT);
  });

  testWith(needsPython, "a file that is replaced behind the mount reads as one version", LONG, async () => {
    const { api, root, sync } = source();
    const replace = (content) => {
      sync.writeFileSync(`${root}/t`, content);
      sync.renameSync(`${root}/t`, `${root}/v`);
    };
    replace(versionOf(0));
    const { mountpoint } = await mountForTest(fromNodeFs(api, root));
    await (sync === fs ? readWhileReplaced(mountpoint, root) : replacingUntil(readWhileReplaced(mountpoint), replace));
  });
});

describeWith([needs.mounts(), needs.tool("git")], "programs", LONG, () => {
  test.each(["memfs", "ZenFS"])("git, cp -a and df work on %s", async (name) => {
    const { api, root } = nodeFsSources[name]();
    const { mountpoint } = await mountForTest(fromNodeFs(api, root));
    const script = `exec 2>&1; cd "$2"; mkdir -p t/d; echo a > t/d/f; ln t/d/f t/h; ln -s d/f t/l; chmod 444 t/h; chmod 555 t/d
      touch -h -d @1000 t/* t/d/f; cp -a t "$1"; chmod 755 t/d; cd "$1"; stat -c '%n %a %Y' t/* t/d/f; cat t/l
      git init -q --template= .; git add t; git -c user.name=a -c user.email=a@b commit -qm first; git fsck; git status -s
      test "$(df --output=avail . | tail -1)" -gt 0`;
    expect(await shell(script, mountpoint, scratchDirectory())).toBe(
      "t/d 555 1000\nt/h 444 1000\nt/l 777 1000\nt/d/f 444 1000\na\n",
    );
  });
});

test("a bad source or root is refused", async () => {
  expect(() => fromNodeFs({})).toThrow("like node:fs");
  await expect(connect(fromNodeFs(fs, process.execPath))).rejects.toThrow("is not a directory");
  await expect(connect(fromNodeFs(zen.fs, "/missing"))).rejects.toMatchObject({ code: "ENOENT" });
});

test("a name that the source would mangle is refused", async () => {
  const client = await connect(fromNodeFs(memfs().fs));
  await expect(client.writeFile("\udcff", "")).rejects.toMatchObject({ code: "EILSEQ" });
  await client.close();
});

describeWith([needs.mounts()], "node:fs on a mount", () => {
  const inMount = async (script, options) => {
    const source = scratchDirectory();
    const { mountpoint } = await mountForTest(fromNodeFs(fs, source), options);
    return shell(`export LC_ALL=C; cd "$1"; ${script}`, mountpoint, source);
  };

  test("names and targets keep their bytes", async () => {
    const script = String.raw`touch $'\xfe' $'\xff'; ln -s $'\xfd' l; ls -b; ls -b "$2"; readlink l | od -An -tx1`;
    expect(await inMount(script)).toBe(`${"l\n\\376\n\\377\n".repeat(2)} fd 0a\n`);
  });

  test("times are set apart, to the microsecond, also before 1970", async () => {
    const script = `touch -d @1000 f; touch -m -d @1700000000.123457 f; stat -c '%.6X %.6Y' f
      touch -a -d @-5 f; stat -c '%.6X %.6Y' f`;
    expect(await inMount(script)).toBe("1000.000000 1700000000.123457\n-5.000000 1700000000.123457\n");
  });

  test("an unlinked file works, and leaves nothing behind", async () => {
    const script = `mkdir d; exec 3<> d/f 4< d/f; rm d/f; rmdir d; echo kept >&3; chmod 600 /dev/fd/3
      stat -L -c '%h %s %a' /dev/fd/3; cat <&4; ls -A "$2"`;
    expect(await inMount(script)).toBe("0 5 600\nkept\n");
  });

  test("hard links made behind the mount are one file", async () => {
    const script = 'echo a > "$2/a"; ln "$2/a" "$2/b"; cat a b; echo b >> a; cat b; rm a; stat -c %h b';
    expect(await inMount(script)).toBe("a\na\na\nb\n1\n");
  });

  test("deleting during a listing skips nothing", LONG, async () => {
    const script = 'mkdir "$2/d"; (cd "$2/d"; seq 600 | xargs touch); find d -delete; ls -A "$2"';
    expect(await inMount(script)).toBe("");
  });

  testWith(needsPython, "each write says whether it appends", async () => {
    const source = scratchDirectory();
    await python((await mountForTest(fromNodeFs(fs, source))).mountpoint, appendChecks(source));
  });

  test("a name that the kernel takes for free, and the source has got, is opened unless it must be new", async () => {
    const source = scratchDirectory();
    const { mountpoint } = await mountForTest(fromNodeFs(fs, source), { negativeTimeout: 60 });
    const script = `cd "$1"; test ! -e f; printf theirs > "$2/f"; printf + >> f; cat f
      test ! -e lock; touch "$2/lock"; ! dd if=/dev/null of=lock conv=excl 2>&1`;
    expect(await shell(script, mountpoint, source)).toMatch(/^theirs\+dd: .*File exists/);
  });

  test("the server's umask does not count", async () => {
    const before = process.umask(0o077);
    onTestFinished(() => void process.umask(before));
    expect(await inMount("umask 0; touch f; mkdir d; stat -c %a f d")).toBe("666\n777\n");
  });

  testWith([needs.root(), needs.tool("setpriv", "util-linux")], "new files belong to the caller", async () => {
    const script = `chmod 777 .; mkdir g; chgrp 7 g; chmod 2777 g
      setpriv --reuid 5 --regid 6 --clear-groups sh -c 'touch f g/f; mkdir d; ln -s f l'; stat -c %u:%g f d l g/f`;
    expect(await inMount(script, { allowOther: true })).toBe("5:6\n5:6\n5:6\n5:7\n");
  });
});
