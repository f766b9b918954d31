import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { open, readFile, stat, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { appendChecks } from "../filesystem/paths/appending.ts";
import { LISTS_AS_STAT } from "../filesystem/paths/listing.ts";
import { readWhileReplaced, versionOf } from "../filesystem/paths/replacing.ts";
import { needsPython, python } from "../support/clients.ts";
import { compiled } from "../support/compiled.ts";
import { mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG, needs } from "../support/needs.ts";
import { fusewire, shell, start } from "../support/processes.ts";
import { startSshd } from "./sshd.ts";

const SFTP = await compiled("examples/sftp.ts");

async function mountSftp() {
  const sshd = await startSshd();
  writeFileSync(`${sshd.files}/remote`, "from afar");
  return { ...sshd, ...(await mountWithCli(SFTP, ["-o", `${sshd.options},attr_timeout=60`])) };
}

/** Starts a read, and resolves once it has reached a server whose answers no longer arrive. */
async function stalled(link, startRead) {
  const before = link.requests;
  link.stall();
  const reading = startRead();
  await expect.poll(() => link.requests, { timeout: 10_000 }).toBeGreaterThan(before);
  return { reading };
}

describeWith([...needsPython, needs.tool("sshd", "openssh-server")], "the SFTP example", () => {
  test("reads and changes the server's files, and ends when unmounted", async () => {
    const { mountpoint, files, child, exited } = await mountSftp();
    const large = randomBytes(3_000_000);
    await writeFile(`${mountpoint}/large`, large);
    expect(readFileSync(`${files}/large`).equals(large)).toBe(true);
    expect((await readFile(`${mountpoint}/large`)).equals(large)).toBe(true);
    await python(
      mountpoint,
      `same(get("remote"), b"from afar")
       mkdir("d"); put("d/a", b"longer"); put("d/a", b"one"); put("d/b"); rename("d/a", "d/b"); symlink("b", "d/l")
       fd = open("d/b", O_WRONLY | O_APPEND); write(fd, b" two!"); fsync(fd); close(fd); truncate("d/b", 7)
       same((sorted(listdir("d")), readlink("d/l"), get("d/l")), (["b", "l"], "b", b"one two"))
       chmod("d/b", 0o600); utime("d/b", (1000, 2000))
       fails("ENOTEMPTY", rmdir, "d"); fails("ENOENT", stat, "none"); fails("EEXIST", create, "d/b", O_EXCL)
       fd = create("gone"); unlink("gone"); write(fd, b"still"); same((fstat(fd).st_size, pread(fd, 9, 0)), (5, b"still"))`.replace(
        /\n +/g,
        "\n ",
      ),
    );
    expect(await stat(`${files}/d/b`)).toMatchObject({ mode: 0o100600, size: 7, atimeMs: 1e6, mtimeMs: 2e6 });
    child.kill("SIGINT");
    expect(await exited).toMatchObject({ status: 0, stderr: "" });
  });

  test("keeps the bytes of names, takes cp -a and tar, and tells the free space", LONG, async () => {
    const { mountpoint, files } = await mountSftp();
    const script = String.raw`exec 2>&1; export LC_ALL=C; cd "$3"; mkdir -p t/d; echo 1 > t/d/$'\xe9'; echo 2 > t/d/$'\xe8'
      ln -s $'d/\xe9' t/l; touch -d @1000 t/d; cp -a t "$1/c"; tar -c t | tar -C "$1" -x; cd "$1"
      ls -b c/d; ls -b "$2/t/d"; cat c/l; stat -c %Y c/d; chown 12345 c 2>/dev/null || echo refused
      test "$(stat -f -c '%b %S' .)" = "$(stat -f -c '%b %S' "$2")"`;
    expect(await shell(script, mountpoint, files, scratchDirectory())).toBe(
      `${"\\350\n\\351\n".repeat(2)}1\n1000\nrefused\n`,
    );
    await python(mountpoint, LISTS_AS_STAT);
  });

  test("overwrites nobody's bytes when it appends, and reads a replaced file as one version", LONG, async () => {
    const { mountpoint, files } = await mountSftp();
    await python(mountpoint, appendChecks(files));
    writeFileSync(`${files}/v`, versionOf(0));
    await readWhileReplaced(mountpoint, files);
  });

  test("Ctrl-C cancels a slow read, and the mount goes on", LONG, async () => {
    const { mountpoint, link } = await mountSftp();
    const script = 'import os, sys; fd = os.open(sys.argv[1], 0); print("open", flush=True); input(); os.read(fd, 9)';
    const reader = start("python3", ["-c", script, `${mountpoint}/remote`]);
    await reader.printed("open");
    await stalled(link, () => reader.child.stdin.write("\n"));
    reader.child.kill("SIGINT");
    expect((await reader.exited).stderr).toContain("KeyboardInterrupt");
    link.resume();
    expect(await readFile(`${mountpoint}/remote`, "utf8")).toBe("from afar");
  });

  test("a dropped connection fails the waiting call and later ones", LONG, async () => {
    const { mountpoint, link, child, exited } = await mountSftp();
    const file = await open(`${mountpoint}/remote`);
    const { reading } = await stalled(link, () => file.read());
    link.cut();
    await expect(reading).rejects.toMatchObject({ code: "ENOTCONN" });
    await expect(stat(`${mountpoint}/other`)).rejects.toMatchObject({ code: "ENOTCONN" });
    await file.close();
    child.kill("SIGINT");
    expect(await exited).toMatchObject({ status: 0, stderr: "" });
  });

  test.each([
    ["unknown", [], "is not in"],
    ["changed", [["", "user"]], "verification failed"],
    [
      "revoked",
      [
        ["", "host"],
        ["@revoked ", "host"],
      ],
      "verification failed",
    ],
  ])("a host whose key is %s is refused", LONG, async (_, entries, message) => {
    const { trust, options } = await startSshd();
    trust(...entries);
    const result = await fusewire(["mount", SFTP, scratchDirectory(), "-o", options]);
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
  });

  test("a failure to mount does not leave the process waiting on its connection", async () => {
    const { options } = await startSshd();
    expect(await fusewire(["mount", SFTP, `${scratchDirectory()}/none`, "-o", options])).toMatchObject({ status: 1 });
  });
});
