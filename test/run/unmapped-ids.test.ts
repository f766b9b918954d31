// In a user namespace, mirror and overlay must allow what the plain directory allows outside it, and nothing else.
import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { describeWith, LONG, needs } from "../support/needs.ts";
import { shell } from "../support/processes.ts";
import { MEMBER, NOBODY, stage, TEAM } from "./support.ts";

const FILL = `
  me=$2; mkdir "$1"; cd "$1"; chown $me:$me .
  file() { echo old > $1; chown $2 $1; chmod $3 $1; }
  dir() { mkdir $1; chown $2 $1; chmod $3 $1; }
  for name in mine moved regrouped; do file $name $me:${TEAM} 664; done
  dir project $me:${TEAM} 2775; file project/edited $me:${TEAM} 664
  file listed $me:$me 640; setfacl -m u:7:rw,g:8:r listed
  dir inherits $me:$me 755; setfacl -d -m g:8:rwx inherits; file inherits/edited $me:$me 664
  file left 7:7 644; file unwanted 7:7 644; file program 7:7 4755
  dir theirs 7:7 755
  cd theirs
  file plain 7:7 644; file secret 7:7 600; file open 7:7 666; file drop 7:7 622; file suid 7:7 4777; file odd 7:7 066
  file team 7:${TEAM} 660; file teamread 7:${TEAM} 640; file noteam 7:${TEAM} 606
  file granted 7:7 600; setfacl -m u:$me:rw,u:8:r granted
  file bygroup 7:7 600; setfacl -m g:${TEAM}:r bygroup
  file denied 7:7 666; setfacl -m u:$me:-,u:8:r denied
  dir sticky 7:7 1777; file sticky/open 7:7 666; dir shared 7:7 777; file shared/f 7:7 644; dir shared/d 7:7 755`;

const ATTEMPTS = [
  ...["echo new >> mine", "mv moved project", "touch project/new", "sed -i s/old/new/ project/edited"],
  ...["chgrp $(id -g) regrouped", "echo new >> listed", "chmod 660 listed", "getfacl listed"],
  ...["sed -i s/old/new/ inherits/edited", "mkdir inherits/d", "rm -f unwanted", "cp -p program copy"],
  ...["echo new >> left", "mv left right", "echo new >> right", "chmod 666 right", "touch right", "ln right again"],
  ...["plain", "secret", "open", "suid", "odd", "team", "teamread", "noteam", "granted", "denied"].flatMap((name) => [
    `cat theirs/${name}`,
    `echo new >> theirs/${name}`,
    `test -w theirs/${name}`,
  ]),
  ...["cat theirs/bygroup", "echo new >> theirs/bygroup"],
  ...["echo new > theirs/drop", "cat theirs/drop", "touch theirs/open", "touch -d @5 theirs/open"],
  ...["chmod 600 theirs/open", "chgrp $(id -g) theirs/open", "setfacl -m u:$(id -u):r theirs/open"],
  ...["setfattr -n user.a theirs/open", "setfattr -n user.a theirs/sticky", "setfattr -n user.a right"],
  ...["touch theirs/new", "mkdir theirs/d", "rm -f theirs/open", "mv theirs/open .", "chmod 777 theirs"],
  ...["touch theirs/sticky/a theirs/sticky/b", "rm theirs/sticky/a", "echo new >> theirs/sticky/open"],
  ...["rm -f theirs/sticky/open", "mv theirs/sticky/b theirs/sticky/open", "chmod 777 theirs/sticky"],
  ...["rm -f theirs/shared/f", "mv theirs/shared/d .", "mv theirs/shared/d theirs/shared/e"],
  "touch theirs/shared/e/new",
];
const TRY_EACH = 'for attempt; do sh -c "$attempt" >/dev/null 2>&1 && echo "ok: $attempt" || echo "no: $attempt"; done';
const tryEach = (attempts) => ["sh", "-c", TRY_EACH, "try", ...attempts];

const stored = (directory, ...names) =>
  shell('cd "$1"; shift; find "$@" | sort | xargs getfacl -n', directory, ...(names.length > 0 ? names : ["."]));

/** Fills `source`, and gives what the attempts come to in a directory like it, outside any user namespace. */
async function prepare(user) {
  const here = await stage(user);
  const [oracle, source] = [`${here.work}/oracle`, `${here.work}/source`];
  for (const path of [oracle, source]) await shell(FILL, path, `${user === "member" ? MEMBER : NOBODY}`);
  const { stdout: outside } = await here.start(tryEach(ATTEMPTS), { cwd: oracle }).exited;
  expect(outside).toContain("ok: echo new >> theirs/granted\n");
  expect(outside).toContain("no: cat theirs/denied\n");
  const inside = async (args, attempts = ATTEMPTS) => {
    const { stdout, stderr } = await here.run([...args, "--", ...tryEach(attempts)], { cwd: source });
    return stdout + stderr;
  };
  return { here, oracle, source, outside, inside };
}

const OVERLAY = ["overlay", ".", "-o", "lowerdir=.,upperdir=../changes"];
const WANTED = [needs.mounts(), needs.root(), needs.tool("setfacl", "acl"), needs.tool("setfattr", "attr")];

describeWith(WANTED, "files with unmapped ids", () => {
  test.each([[[]], [["-r"]]])("a mirror leaves the source as the same commands do outside %j", LONG, async (flags) => {
    const { oracle, source, outside, inside } = await prepare("member");
    expect(await inside(["mirror:.", ".", ...flags])).toBe(outside);
    expect(await stored(source)).toBe(await stored(oracle));
  });

  test("an overlay allows the same, keeps groups and ACLs, and remembers owners at the next mount", LONG, async () => {
    const { here, oracle, source, outside, inside } = await prepare("member");
    const before = await stored(source);
    expect(await inside(OVERLAY)).toBe(outside);
    expect(await stored(source)).toBe(before);
    const own = ["mine", "project", "listed", "inherits", "regrouped", "copy"];
    expect(await stored(`${here.work}/changes`, ...own)).toBe(await stored(oracle, ...own));
    const refused = ["touch theirs/new", "chmod 600 theirs/open", "echo new >> right", "rm -f theirs/sticky/open"];
    expect(await inside([...OVERLAY, "-r"], refused)).toBe(refused.map((attempt) => `no: ${attempt}\n`).join(""));
    expect(here.processes()).toEqual([]);
  });

  test(
    "nobody, whose id all unmapped users show as, gets none of their rights from a module's overlay",
    LONG,
    async () => {
      const { here, outside, inside } = await prepare("nobody");
      const module = `import { overlay } from "../installed/dist/src/index.js";
      export default overlay({ lower: ".", upper: "../changes" });`;
      writeFileSync(`${here.work}/fs.mjs`, module);
      // The kernel answers access(2) itself, and takes every file for this user's.
      const asked = (text) => text.replace(/^.*test -w.*\n/gm, "");
      expect(asked(await inside(["../fs.mjs", "."]))).toBe(asked(outside));
    },
  );

  test.each([
    ["a plain unshare -Urm", ["unshare", "-Urm"]],
    ["no user namespace", ["env"]],
  ])("an overlay that is mounted in %s allows the same", LONG, async (_, launcher) => {
    // fusermount3 serves only a user who has a name.
    const { here, outside } = await prepare(launcher[0] === "env" ? "nobody" : "member");
    const script = `"$1" "$2" mount overlay mnt -o lowerdir=source,upperdir=changes --daemon >/dev/null || exit
      shift 2; (cd mnt; "$@"); ${launcher[0] === "env" ? "fusermount3 -u" : "umount"} mnt`;
    const command = [...launcher, "sh", "-c", script, "sh", ...here.fusewireRun.slice(0, 2), ...tryEach(ATTEMPTS)];
    expect(await here.start(command).exited).toMatchObject({ stdout: outside, stderr: "" });
    if (launcher[0] === "env") return;
    // There the entries for others cannot be copied, and the rest grants nobody more.
    expect(await stored(`${here.work}/changes`, "listed")).toContain("user::rw-\ngroup::r--\nmask::rw-\nother::---\n");
  });

  test("an ACL is not replaced by one that lacks the entries which could not be shown", async () => {
    const { source, inside } = await prepare("member");
    const before = await stored(source, "listed");
    expect(await inside(["mirror:.", "."], [`setfacl -m u:${MEMBER}:r listed`])).toMatch(/^no:/);
    expect(await stored(source, "listed")).toBe(before);
  });
});
