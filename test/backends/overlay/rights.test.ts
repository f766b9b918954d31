import * as fs from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { overlay } from "../../../src/backends/overlay/index.ts";
import { NOBODY, stage } from "../../run/support.ts";
import { mountForTest, scratchDirectory } from "../../support/mounts.ts";
import { describeWith, needs } from "../../support/needs.ts";
import { run, shell } from "../../support/processes.ts";
import { fingerprint, layers, open, pathsIn } from "./support.ts";

const WANTED = [needs.mounts(), needs.root(), needs.tool("setfacl", "acl"), needs.tool("setfattr", "attr")];
const asUser = (script, directory) =>
  run("setpriv", ["--reuid=7", "--regid=7", "--clear-groups", "env", "-C", directory, "sh", "-c", script]);

describeWith(
  [...WANTED, needs.tool("fusermount3", "fuse3"), needs.tool("setcap", "libcap2-bin")],
  "a user's own",
  () => {
    /** Fills the lower directory as root, and then runs a script as nobody in an overlay of it. */
    async function inOverlay(fill, script, { launcher = [] } = {}) {
      const here = await stage("nobody");
      const lower = `${here.work}/lower`;
      await shell(`set -e; mkdir "$1"; cd "$1"; own() { chown -R ${NOBODY}:${NOBODY} .; }; ${fill}`, lower);
      const untouched = await fingerprint(lower);
      const whole = `"$1" "$2" mount overlay mnt -o lowerdir=lower,upperdir=upper --daemon >/dev/null || exit
      (cd mnt; sh -ec "$3"); fusermount3 -u mnt`;
      const command = [...launcher, "sh", "-c", whole, "sh", ...here.fusewireRun.slice(0, 2), script];
      const { stdout, stderr } = await here.start(command).exited;
      expect(await fingerprint(lower)).toBe(untouched);
      await vi.waitFor(() => expect(here.processes()).toEqual([]), 10_000);
      return stdout + stderr;
    }

    test("closed directories and write-only files work as on any filesystem", async () => {
      const fill = `mkdir -p empty full/inner tree/shut; echo a > full/inner/a; echo b > tree/shut/b; echo w > w; echo x > x
      setfattr -n user.a -v kept w; own; chmod 0 empty full/inner full tree/shut; chmod 200 w x`;
      const script = `rmdir empty; rmdir full 2>/dev/null || echo full; ls full 2>/dev/null || echo closed
      chmod 755 full full/inner; echo + >> full/inner/a; mv tree moved; stat -c %a moved/shut; chmod 700 moved/shut
      echo + >> w; echo new > x; chmod 600 w x; cat full/inner/a moved/shut/b w x; getfattr --only-values -n user.a w`;
      expect(await inOverlay(fill, script)).toBe("full\nclosed\n0\na\n+\nb\nw\n+\nnew\nkept");
    });

    test("file is changed although its capability belongs to another namespace", async () => {
      const fill = "echo f > f; own; setcap -n 200000 cap_net_raw+ep f";
      expect(await inOverlay(fill, "chmod 600 f; stat -c %a f", { launcher: ["unshare", "-Urm"] })).toBe("600\n");
    });

    test("writes drop a capability, and another's set-uid bit, and the owner stays", async () => {
      const fill = "touch cap; own; setcap cap_net_raw+ep cap; touch suid; chmod 4777 suid";
      const script = "echo + >> cap; echo + >> suid; getfattr -m security cap; stat -c '%a %u' suid";
      expect(await inOverlay(fill, script)).toBe("777 0\n");
    });
  },
);

describeWith(WANTED, "root's overlay", () => {
  test("gives nobody more where the upper filesystem keeps no ACLs or xattrs", async () => {
    const base = scratchDirectory();
    const { lower } = layers({ group: "", user: "", "d/": "" }, base);
    const prepare = `cd "$1"; mkdir ram; mount -t ramfs ram ram; cd lower; setfattr -n user.a user
      chmod 600 group; setfacl -m u:7:rw group; chmod 644 user; setfacl -m u:7:- user; setfacl -d -m g::-,o::- d`;
    await shell(prepare, base);
    const { mountpoint } = await mountForTest(overlay({ lower, upper: join(base, "ram/upper") }));
    const script = 'cd "$1"; umask 022; touch group user d/f; mkdir d/e; stat -c %a group user d/f d/e';
    expect(await shell(script, mountpoint)).toBe("600\n600\n600\n700\n");
  });

  test("neither loses an ACL nor inherits one, and takes one on a layer that has none", async () => {
    const base = scratchDirectory();
    const { lower, upper } = layers({ "d/listed": "", "d/plain": "" }, base);
    const prepare = `cd "$1"; mkdir ram; mount -t ramfs ram ram; touch ram/r; setfacl -m u:7:r lower/d/listed
      setfacl -d -m u:8:rwx lower/d; setfacl -d -m u:9:rwx .`;
    await shell(prepare, base);
    const acls = (directory) => shell('cd "$1"; getfacl -n . d d/listed d/plain', directory);
    const { mountpoint } = await mountForTest(overlay({ lower: [lower, join(base, "ram")], upper }));
    expect(await shell('cd "$1"; touch d/*; setfacl -m u:7:r r; getfacl -n r', mountpoint)).toContain("user:7:r--");
    expect(await acls(upper)).toBe(await acls(lower));
  });

  test("copies nothing for a user whose call changes nothing or is refused", async () => {
    const options = layers({ f: "f" });
    const mounted = await mountForTest(overlay(options), { allowOther: true });
    const script = "chown : f && echo same; setfacl -m u:7:rw f || setfattr -n system.a f || echo refused";
    expect((await asUser(script, mounted.mountpoint)).stdout).toBe("same\nrefused\n");
    await mounted.unmount();
    expect(await pathsIn(options.upper)).toEqual([]);
  });

  test("reads a layer that has rules of its own with the caller's rights", async () => {
    const mounted = await mountForTest(overlay({ lower: `/proc/${process.ppid}` }), { allowOther: true });
    const script = "head -c 5 status; head -c 1 maps 2>/dev/null || echo refused";
    expect((await asUser(script, mounted.mountpoint)).stdout).toBe("Name:refused\n");
  });

  test("heeds another user's journal only for that user's directories", async () => {
    const options = layers();
    await shell(`mkdir -p "$1"/roots "$1"/users; cd "$1"; chmod 1777 .; chmod 700 *; chown 7 users`, options.upper);
    const journal = join(options.upper, ".wh..wh..undo");
    const lines = ["roots", "users"].map((path) => JSON.stringify({ path, mode: 0o777, atime: "0", mtime: "0" }));
    fs.writeFileSync(journal, `${lines.join("\n")}\n`);
    fs.chownSync(journal, 7, 7);
    await open(options);
    const modes = ["roots", "users"].map((name) => fs.statSync(join(options.upper, name)).mode & 0o777);
    expect([...modes, fs.statSync(journal).uid]).toEqual([0o700, 0o777, 0]);
  });

  test("does not empty a directory that was given the staging directory's name", () => {
    const options = layers();
    const kept = join(options.upper, ".wh..wh..work/kept");
    fs.mkdirSync(join(kept, ".."), { recursive: true });
    fs.writeFileSync(kept, "");
    expect(() => overlay(options)).toThrow("ENOTEMPTY");
    expect(fs.existsSync(kept)).toBe(true);
  });
});
