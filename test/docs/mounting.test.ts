import { mkdirSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { codeBlocks } from "../support/markdown.ts";
import { describeWith, needs } from "../support/needs.ts";
import { needsOrdinaryUser, ordinaryMachine } from "../support/ordinary-user.ts";

const [, daemon, fstab, , unit] = codeBlocks("docs/mounting.md").map(({ code }) => code.trim());

/** A machine with the command installed, and the page's directories in a home of its own. */
async function prepared() {
  const machine = await ordinaryMachine();
  const { root, home, mnt, cli, as, run } = machine;
  mkdirSync(`${root}/local`);
  const words = cli.map((word) => `'${word}'`).join(" ");
  writeFileSync(`${root}/local/fusewire`, `#!/bin/sh\nTMPDIR='${home}' exec ${words} "$@"\n`, { mode: 0o755 });
  await run(["mount", "--bind", `${root}/local`, "/usr/local/sbin"]);
  await run(as(["sh", "-c", "mkdir data; echo stored > data/f"]));
  const moved = (text) =>
    text
      .replace(/^(\/usr\/local\/bin\/)?fusewire/, "/usr/local/sbin/fusewire")
      .replace("/srv/data", `${home}/data`)
      .replace("/mnt/data", mnt)
      .replace("/var/log", home);
  return { ...machine, moved, cat: ["cat", `${mnt}/f`] };
}

describeWith([...needsOrdinaryUser, needs.tool("mount.fuse3", "fuse3")], "docs/mounting.md", () => {
  test("the daemon and the fstab line", async () => {
    const { run, as, moved, cat, root, mnt, mounts } = await prepared();
    expect(await run(moved(daemon).split(" "))).toMatchObject({ status: 0, stderr: "" });
    expect((await run(cat)).stdout).toBe("stored\n");
    await run(["umount", mnt]);
    expect(mounts()).toEqual([]);

    writeFileSync(`${root}/fstab`, `${moved(fstab)}\n`);
    expect(await run(["mount", "--fstab", `${root}/fstab`, mnt])).toMatchObject({ status: 0, stderr: "" });
    expect((await run(as(cat))).stdout).toBe("stored\n");
  });

  test("the unit's command starts again after a crash, and stops cleanly", async () => {
    const { run, start, as, moved, cat, mounts } = await prepared();
    const command = as(moved(/^ExecStart=(.*)$/m.exec(unit)[1]).split(" "));
    for (const [signal, status, left] of [
      ["SIGKILL", null, 1],
      ["SIGTERM", 0, 0],
    ]) {
      const service = start(command);
      await service.printed("Mounted");
      expect((await run(as(cat))).stdout).toBe("stored\n");
      service.child.kill(signal);
      expect(await service.exited).toMatchObject({ status, stderr: "" });
      expect(mounts()).toHaveLength(left);
    }
  });
});
