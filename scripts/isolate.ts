// Runs the benchmark in a private mount namespace, so that none of its mounts is seen by, or left on, the host.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { constants, tmpdir } from "node:os";
import { join } from "node:path";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** Starts this program again inside the namespace, where `work` runs with a temporary folder. Then exits. */
export async function isolated(work: (scratch: string) => Promise<void>): Promise<never> {
  const scratch = process.env.FUSEWIRE_BENCH_SCRATCH;
  if (scratch === undefined) process.exit(await runAgainInside());
  for (const signal of SIGNALS) process.on(signal, () => process.exit(128 + constants.signals[signal]));
  await work(scratch);
  await new Promise((flushed) => process.stdout.write("", flushed));
  process.exit(0);
}

async function runAgainInside(): Promise<number> {
  const flags = [["--mount"], ["--user", "--map-root-user", "--mount"]].find(
    (candidate) => spawnSync("unshare", [...candidate, "true"], { timeout: 10_000 }).status === 0,
  );
  if (!flags) throw new Error("cannot make a mount namespace: install unshare, and be root or allow user namespaces");

  // The folder is removed from outside the namespace, where its mountpoints are plain, empty directories.
  const scratch = mkdtempSync(join(tmpdir(), "fusewire-bench-"));
  try {
    const self = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
    const inside = spawn("unshare", [...flags, "--propagation", "private", ...self], {
      stdio: "inherit",
      env: { ...process.env, FUSEWIRE_BENCH_SCRATCH: scratch },
    });
    for (const signal of SIGNALS) process.on(signal, () => inside.kill(signal));
    const [status] = await once(inside, "exit");
    return status ?? 1;
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
