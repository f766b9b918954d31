// Runs vitest in a private mount namespace, so that no test mount is ever seen by, or left on, the host.
import { spawnSync } from "node:child_process";
import { readlinkSync } from "node:fs";
import { fileURLToPath } from "node:url";

const vitest = [
  fileURLToPath(new URL("../node_modules/vitest/vitest.mjs", import.meta.url)),
  "run",
  ...process.argv.slice(2),
];
const namespaceFlags = [["--mount"], ["--user", "--map-root-user", "--mount"]].find(
  (flags) => spawnSync("unshare", [...flags, "true"]).status === 0,
);

const { status } = namespaceFlags
  ? spawnSync("unshare", [...namespaceFlags, "--propagation", "private", process.execPath, ...vitest], {
      stdio: "inherit",
      env: { ...process.env, FUSEWIRE_TEST_OUTER_NAMESPACE: readlinkSync("/proc/self/ns/mnt") },
    })
  : spawnSync(process.execPath, vitest, { stdio: "inherit" });
process.exit(status ?? 1);
