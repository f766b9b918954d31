// Runs vitest in a private mount namespace, so that no test mount is ever seen by, or left on, the host.
import { spawnSync } from "node:child_process";
import { mkdtempSync, readlinkSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const vitest = [
  fileURLToPath(new URL("../node_modules/vitest/vitest.mjs", import.meta.url)),
  "run",
  ...process.argv.slice(2),
];
const namespaceFlags = [["--mount"], ["--user", "--map-root-user", "--mount"]].find(
  (flags) => spawnSync("unshare", [...flags, "true"]).status === 0,
);

// In a user namespace we are uid 0, and would collide with the real root's files, such as /tmp/tsx-0.
const ownTmpdir = namespaceFlags?.includes("--user") ? mkdtempSync(join(tmpdir(), "fusewire-")) : undefined;
if (ownTmpdir) process.env.TMPDIR = ownTmpdir;

const { status } = namespaceFlags
  ? spawnSync("unshare", [...namespaceFlags, "--propagation", "private", process.execPath, ...vitest], {
      stdio: "inherit",
      env: { ...process.env, FUSEWIRE_TEST_OUTER_NAMESPACE: readlinkSync("/proc/self/ns/mnt") },
    })
  : spawnSync(process.execPath, vitest, { stdio: "inherit" });
if (ownTmpdir) rmSync(ownTmpdir, { recursive: true, force: true });
process.exit(status ?? 1);
