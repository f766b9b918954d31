// Packs fusewire, installs it outside the checkout, and uses it on each supported Node.
import assert from "node:assert/strict";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { PROJECT } from "../../build-package.ts";
import { run, succeed } from "./commands.ts";
import { install, installAsOverride, NODE_VERSIONS, nodeOfVersion, otherTools, pack, snapshot } from "./install.ts";
import { compile, compileConsumer, lintPackage, resolveTypes } from "./types.ts";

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

/** When the command ends or times out, the kernel ends its processes and mounts. */
async function runConfined(cwd: string, command: readonly string[]): Promise<void> {
  const user = process.getuid?.() === 0 ? [] : ["--user", "--map-root-user"];
  const unshare = ["unshare", ...user, "--mount", "--propagation", "private", "--pid", "--kill-child", "--mount-proc"];
  process.stdout.write(await succeed([...unshare, ...command], { cwd, env: { ...process.env, TMPDIR: scratch } }));
}

function useInstalled(project: string, scenarios: string, ...programs: string[]): Promise<void> {
  const script = ["--import", import.meta.resolve("tsx"), fileURLToPath(new URL(scenarios, import.meta.url))];
  return runConfined(project, [process.execPath, ...script, ...programs]);
}

async function useAsOverride(tarball: string): Promise<void> {
  const project = await installAsOverride(join(scratch, "override"), tarball);
  await compile(project, ["--module", "nodenext", "--noEmit", "fork-types.cts", "fork-types.mts"]);
  await runConfined(project, [process.execPath, "node_modules/dependent/index.js"]);
}

async function useAsReleased(project: string): Promise<void> {
  await compile(project, ["--module", "nodenext", "released.mts"]);
  await runConfined(project, [process.execPath, "released.mjs"]);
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
  const tools = otherTools();
  // A failed download is reported by the check that waits for it.
  tools.catch(() => {});
  const { tarball, files } = await pack(source);
  await check("the tarball holds a fresh build, the manual and the examples, and no more", () => {
    const expected =
      /^(dist\/(src|protocol|types|entries)\/.*|(docs|examples|packages)\/.*|package\.json|README\.md|LICENSE)$/;
    assert.deepEqual(
      files.filter((file) => !expected.test(file)),
      [],
    );
    for (const folder of ["docs", "examples"]) {
      for (const name of readdirSync(join(source, folder), { recursive: true, encoding: "utf8" })) {
        assert.ok(
          files.some((file) => `${file}/`.startsWith(`${folder}/${name}/`)),
          `${folder}/${name} is missing.`,
        );
      }
    }
  });
  await check("publint", () => lintPackage(tarball));
  await check("are-the-types-wrong", () => resolveTypes(tarball));
  const project = await install(join(scratch, "from-tarball"), tarball, ["--ignore-scripts"]);
  const onNode = (version: string) =>
    check(`the tarball on Node ${version}`, async () =>
      useInstalled(project, "scenarios.ts", await nodeOfVersion(version)),
    );
  // Much of each is waiting, so two go side by side.
  const queue = [
    () => check("a strict TypeScript consumer", () => compileConsumer(project)),
    () => check("another system", () => useOnMacOs(tarball)),
    ...NODE_VERSIONS.map((version) => () => onNode(version)),
    () =>
      check("Jest, bundles, Bun and Deno", async () => useInstalled(project, "tool-scenarios.ts", ...(await tools))),
    () => check("an override of fuse-native and of a fork", () => useAsOverride(tarball)),
    () => check("a program written for the first release", () => useAsReleased(project)),
  ].values();
  const work = async () => {
    for (const next of queue) await next();
  };
  await Promise.all([work(), work()]);
}

try {
  await check("package-lock.json holds no download address", () => {
    assert.ok(!readFileSync(join(PROJECT, "package-lock.json"), "utf8").includes('"resolved"'));
  });
  const source = await snapshot(join(scratch, "source"));
  await Promise.all([
    check("the tarball's checks all ran", () => checkTarball(source)),
    check("a git URL", async () => {
      await useInstalled(
        await install(join(scratch, "from-git"), `git+file://${source}`, []),
        "scenarios.ts",
        process.execPath,
      );
    }),
  ]);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
