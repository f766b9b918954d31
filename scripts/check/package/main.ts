// Packs fusewire, installs it outside the checkout, and uses it on each supported Node.
import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { PROJECT } from "../../build-package.ts";
import { run, succeed } from "./commands.ts";
import { install, NODE_VERSIONS, nodeOfVersion, pack, snapshot } from "./install.ts";
import { compileConsumer, lintPackage, resolveTypes } from "./types.ts";

const scratch = mkdtempSync(join(tmpdir(), "fusewire-package-"));
const started = performance.now();

async function check(name: string, body: () => unknown): Promise<void> {
  const report = (verdict: string) => `${((performance.now() - started) / 1000).toFixed(0).padStart(3)} s  ${verdict}`;
  try {
    await body();
    console.log(report(`ok      ${name}`));
  } catch (error) {
    console.error(report(`FAILED  ${name}\n${error instanceof Error ? error.message : error}`));
    process.exitCode = 1;
  }
}

/** When the scenarios end or time out, the kernel ends their processes and mounts. */
async function useInstalled(project: string, node: string): Promise<void> {
  const user = process.getuid?.() === 0 ? [] : ["--user", "--map-root-user"];
  const unshare = ["unshare", ...user, "--mount", "--propagation", "private", "--pid", "--kill-child", "--mount-proc"];
  const scenarios = ["--import", import.meta.resolve("tsx"), fileURLToPath(new URL("scenarios.ts", import.meta.url))];
  const env = { ...process.env, TMPDIR: scratch };
  process.stdout.write(await succeed([...unshare, process.execPath, ...scenarios, node], { cwd: project, env }));
}

/** npm installs another system's dependencies, and Node is made to claim that it is that system. */
async function useOnMacOs(tarball: string): Promise<void> {
  const cwd = await install(join(scratch, "macos"), tarball, ["--ignore-scripts", "--os=darwin", "--cpu=arm64"]);
  const node = [process.execPath, "--import", "./macos.mjs"];
  const fusewire = [...node, "node_modules/.bin/fusewire"];
  const trace = join(PROJECT, "fixtures/traces/xattrs.trace");
  await succeed([...node, "entry-points.mjs", trace], { cwd });
  await succeed([...fusewire, "replay", trace, "memory"], { cwd });
  const stderr = "fusewire: fusewire mounts only on Linux for x86-64 or arm64, and this is darwin on arm64.\n";
  for (const words of [
    "mount memory mnt",
    "mount memory mnt --daemon",
    "mount memory mnt --threads 1",
    "mount memory mnt --supervise",
    "mount mirror:. mnt",
    "run memory mnt -- true",
  ]) {
    const outcome = await run([...fusewire, ...words.split(" ")], {
      cwd,
      env: { ...process.env, NODE_OPTIONS: `--import ${JSON.stringify(join(cwd, "macos.mjs"))}` },
    });
    assert.deepEqual({ words, ...outcome }, { words, status: 1, stdout: "", stderr });
  }
}

async function checkTarball(source: string): Promise<void> {
  const { tarball, files } = await pack(source);
  await check("the tarball holds a fresh build and no more", () => {
    const expected = /^(dist\/(src|protocol|types|entries)\/.*|package\.json|README\.md|LICENSE)$/;
    assert.deepEqual(
      files.filter((file) => !expected.test(file)),
      [],
    );
  });
  await check("publint", () => lintPackage(tarball));
  await check("are-the-types-wrong", () => resolveTypes(tarball));
  const project = await install(join(scratch, "from-tarball"), tarball, ["--ignore-scripts"]);
  await check("a strict TypeScript consumer", () => compileConsumer(project));
  await check("another system", () => useOnMacOs(tarball));
  for (const version of NODE_VERSIONS) {
    await check(`the tarball on Node ${version}`, async () => useInstalled(project, await nodeOfVersion(version)));
  }
}

try {
  await check("package-lock.json holds no download address", () => {
    assert.ok(!readFileSync(join(PROJECT, "package-lock.json"), "utf8").includes('"resolved"'));
  });
  const source = await snapshot(join(scratch, "source"));
  await Promise.all([
    check("the tarball's checks all ran", () => checkTarball(source)),
    check("a git URL", async () => {
      await useInstalled(await install(join(scratch, "from-git"), `git+file://${source}`, []), process.execPath);
    }),
  ]);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
