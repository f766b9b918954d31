// Boots Debian 12's Linux 6.1 under qemu's emulator, with no network and no disk, and runs guest/ on a built package.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { Command } from "commander";
import { type Image, makeImage } from "./image.ts";

/** The guest has timeouts of its own, so this is only for a kernel that hangs. */
const TIMEOUT_MILLISECONDS = 15 * 60_000;
/** The last line of guest/init.sh. */
const ENDED = /^The suite ended with status (\d+)$/;
const JITLESS_WARNING = "Warning: disabling flag --expose_wasm";

const KERNEL_OPTIONS = [
  "console=ttyS0 quiet loglevel=3 panic=-1",
  // These only save time. At fixed addresses, the emulator translates the code of libraries once.
  "acpi=off pci=off reboot=t no_timer_check tsc=reliable cryptomgr.notests rootfstype=ramfs",
  "mitigations=off init_on_alloc=0 transparent_hugepage=never nokaslr norandmaps",
].join(" ");
const MACHINE = [
  ["-accel", "tcg", "-smp", "1", "-m", "1024", "-nodefaults", "-no-user-config", "-no-reboot"],
  ["-display", "none", "-serial", "stdio", "-nic", "none"],
  // The guest's clock counts instructions and skips idle time. So a busy host trips no timeout, and sleeping is free.
  ["-icount", "shift=1,sleep=off", "-rtc", "clock=vm"],
].flat();

const report = (line: string) => console.log(`${(performance.now() / 1000).toFixed(0).padStart(3)} s  ${line}`);

/** Resolves with whether the suite passed. */
async function boot({ kernel, initramfs }: Image): Promise<boolean> {
  const machine = [...MACHINE, "-kernel", kernel, "-initrd", initramfs, "-append", KERNEL_OPTIONS];
  const qemu = spawn("qemu-system-x86_64", machine, {
    stdio: ["ignore", "pipe", "inherit"],
    timeout: TIMEOUT_MILLISECONDS,
  });
  process.once("exit", () => qemu.kill());
  report("Booting");
  let status: string | undefined;
  createInterface({ input: qemu.stdout, crlfDelay: Infinity }).on("line", (line) => {
    status ??= ENDED.exec(line)?.[1];
    if (status === undefined && !line.startsWith(JITLESS_WARNING)) report(line);
  });
  await once(qemu, "close").catch((cause) => {
    throw new Error("qemu did not start. Install the package qemu-system-x86.", { cause });
  });
  if (status === undefined) throw new Error("The machine stopped before the suite had ended.");
  return status === "0";
}

const options = new Command("npm run check:kernel --")
  .option("--package <directory>", "check this built package, and not a fresh build of the checkout")
  .option("--only <text>", "run only the cases whose names hold this", "")
  .parse()
  .opts<{ package?: string; only: string }>();
const built = options.package === undefined ? undefined : resolve(process.env.INIT_CWD ?? "", options.package);

const scratch = mkdtempSync(join(tmpdir(), "fusewire-kernel-"));
process.once("exit", () => rmSync(scratch, { recursive: true, force: true }));
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));
try {
  if (process.arch !== "x64") throw new Error("The guest runs this machine's Node, so this check needs x86-64.");
  if (built && !existsSync(join(built, "dist"))) throw new Error(`${built} has no dist/. Run "npm ci" there.`);
  process.exitCode = (await boot(await makeImage(scratch, built, options.only))) ? 0 : 1;
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
