// Runs vitest in a private mount namespace, so that no test mount is ever seen by, or left on, the host.
import { spawnSync } from "node:child_process";
import { mkdtempSync, readlinkSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseCLI } from "vitest/node";

const args = ["run", ...process.argv.slice(2)];
// The long tests are left out, unless the arguments say which tests to run.
const { filter, options } = parseCLI(["vitest", ...args]);
if (filter.length === 0 && !options.testNamePattern && !options.tagsFilter) args.push("--tagsFilter=!long");

const vitest = [fileURLToPath(new URL("../node_modules/vitest/vitest.mjs", import.meta.url)), ...args];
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
