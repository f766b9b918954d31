// Uses an installed package through the tools around Node. It is run as scenarios.ts is, and is given their paths.
import assert from "node:assert/strict";
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { PROJECT } from "../../build-package.ts";
import { run, runScenarios, succeed } from "./commands.ts";

const [jest = "", bun = "", deno = ""] = process.argv.slice(2);
const node = process.execPath;
const directory = () => mkdtempSync(join(tmpdir(), "tools-"));
const TRACE = join(PROJECT, "fixtures/traces/xattrs.trace");
const NATIVE = ["koffi", "ffi-rs"];
const CURE = "Mark fusewire as external, or install the same fusewire where the bundle can import it.";

// Neither runtime is to call home, or to write outside the scratch directory.
Object.assign(process.env, { DO_NOT_TRACK: "1", DENO_NO_UPDATE_CHECK: "1", NO_COLOR: "1", HOME: directory() });

/** Resolves with what it printed on both streams. */
async function outputOf(...command: string[]): Promise<{ stdout: string; stderr: string }> {
  const { status, stdout, stderr } = await run(command, { timeout: 30_000 });
  assert.equal(status, 0, stdout + stderr);
  return { stdout, stderr };
}

async function useBundle(format: "cjs" | "esm"): Promise<void> {
  const name = format === "cjs" ? "bundle.cjs" : "bundle.mjs";
  const flags = ["--bundle", "--platform=node", `--format=${format}`, ...NATIVE.map((name) => `--external:${name}`)];
  const built = await outputOf(
    "node_modules/.bin/esbuild",
    "bundled.mjs",
    ...flags,
    `--outfile=${name}`,
    "--log-level=warning",
  );
  assert.equal(built.stderr, "");
  assert.deepEqual(await outputOf(node, name, directory()), {
    stdout: "autoUnmount: ok\nworker: ok\nsupervised: ok\n",
    stderr: "",
  });

  // Deployed with the native packages, beside another build of fusewire and a file that has the name of one of ours.
  const alone = directory();
  copyFileSync(name, join(alone, name));
  mkdirSync(join(alone, "node_modules/fusewire/dist/src"), { recursive: true });
  writeFileSync(join(alone, "node_modules/fusewire/dist/src/build-id.txt"), "another");
  copyFileSync("node_modules/fusewire/package.json", join(alone, "node_modules/fusewire/package.json"));
  writeFileSync(join(alone, `thread${name.slice(-4)}`), "console.log('the wrong file ran')");
  assert.match((await run([node, join(alone, name), directory()])).stderr, /Install koffi and ffi-rs beside/);
  for (const name of NATIVE) symlinkSync(resolve("node_modules", name), join(alone, "node_modules", name));
  const refusal = `needs a thread or process of fusewire's, whose file is not in the bundle. ${CURE}\n`;
  assert.deepEqual(await outputOf(node, join(alone, name), directory()), {
    stdout: `autoUnmount: autoUnmount ${refusal}worker: This ${refusal}supervised: This ${refusal}`,
    stderr: `fusewire: the deadlock watchdog and the exit guard are off in a bundle. ${CURE}\n`,
  });
}

await runScenarios({
  "Jest, with no configuration": async () => {
    const { numPassedTests } = JSON.parse((await outputOf(node, jest, "--json", "jest.test.js")).stdout);
    assert.equal(numPassedTests, 4);
  },

  "a CommonJS bundle": () => useBundle("cjs"),
  "an ESM bundle": () => useBundle("esm"),

  "Bun serves": async () => {
    await succeed([bun, "--no-install", "entry-points.mjs", TRACE]);
    assert.deepEqual(await outputOf(bun, "--no-install", "many-mounts.mjs", directory()), { stdout: "", stderr: "" });
    assert.match(
      (await outputOf(bun, "--no-install", "library.mjs", directory(), directory())).stderr,
      /^fusewire: .*EDEADLK.*\n$/,
    );
  },

  "Deno runs what needs no mount, and refuses to mount": async () => {
    await succeed([deno, "run", "-A", "entry-points.mjs", TRACE]);
    const mountpoint = directory();
    assert.deepEqual(
      await run([deno, "run", "-A", "node_modules/fusewire/dist/src/cli/main.js", "mount", "memory", mountpoint]),
      {
        status: 1,
        stdout: "",
        stderr: "fusewire: fusewire cannot serve a mount on Deno, so run this with Node or Bun.\n",
      },
    );
    assert.ok(!readFileSync("/proc/self/mounts", "utf8").includes(mountpoint));
  },
});
