// Uses an installed package as its users do. It is run in private mount and process namespaces, with the project as
// its working directory, and is given the `node` to try.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { run, runScenarios, succeed } from "./commands.ts";

const [node = ""] = process.argv.slice(2);
process.env.PATH = `${dirname(node)}${delimiter}${process.env.PATH}`;

const COMMAND = resolve("node_modules/.bin/fusewire");
const NPX = ["npx", "--offline", "--no", "fusewire"];
const work = mkdtempSync(resolve("work-"));
const trace = join(work, "recorded.trace");
const directory = () => mkdtempSync(join(work, "mnt-"));
const read = (...path: string[]) => readFileSync(join(...path), "utf8");

/** Mounts, uses and unmounts. An unexpected warning, such as that of a fallback, is a failure. */
async function mounted(
  args: string[],
  use: (mountpoint: string) => void,
  { fusewire = [COMMAND], warning = /^$/ } = {},
): Promise<void> {
  const mountpoint = directory();
  const [command = "", ...words] = [...fusewire, "mount", ...args, mountpoint];
  const server = spawn(command, words, { stdio: ["ignore", "pipe", "pipe"] });
  const complaints = text(server.stderr);
  const exited = once(server, "exit");
  await Promise.race([once(server.stdout, "data"), exited]);
  if (server.exitCode !== null) assert.fail(await complaints);
  assert.ok(read("/proc/self/mounts").includes(` ${mountpoint} fuse`));
  try {
    use(mountpoint);
  } finally {
    await succeed([COMMAND, "unmount", mountpoint]);
  }
  assert.match(await complaints, warning);
  assert.deepEqual(await exited, [0, null]);
}

function writeAndRead(mountpoint: string): void {
  writeFileSync(join(mountpoint, "greeting"), "hello");
  assert.equal(read(mountpoint, "greeting"), "hello");
}

/** The output of a command, and the packages that it loaded. */
async function loading(...args: string[]): Promise<{ stdout: string; loaded: string }> {
  const log = join(directory(), "loaded");
  const stdout = await succeed([node, "--import", "./spy.mjs", ...args], { env: { ...process.env, LOADED: log } });
  const loaded = read(log);
  assert.match(loaded, /node_modules\/fusewire\//);
  return { stdout, loaded };
}

const FFI = /koffi|ffi-rs|\.node$/m;

const scenarios: Record<string, () => Promise<unknown>> = {
  "npx fusewire mount memory": () => mounted(["memory"], writeAndRead, { fusewire: NPX }),

  "a .ts backend in a CommonJS project": () =>
    mounted(["./backend.ts"], (mountpoint) => assert.equal(read(mountpoint, "hello"), "typed")),

  "a backend shares the server's copy of the library": () =>
    mounted(["./same-copy.ts"], (mountpoint) => assert.equal(read(mountpoint, "same"), "true")),

  "mountInWorker, and the deadlock watchdog": async () => {
    const { status, stderr } = await run([node, "library.mjs", directory(), directory()]);
    assert.equal(status, 0, stderr);
    assert.match(stderr, /^fusewire: .*EDEADLK.*\n$/);
  },

  run: async () => {
    const mountpoint = directory();
    assert.equal(
      await succeed([COMMAND, "run", "./backend.ts", mountpoint, "--", "cat", `${mountpoint}/hello`]),
      "typed",
    );
  },

  try: async () => {
    const project = directory();
    await succeed([COMMAND, "try", "--dir", project, "--yes", "--", "sh", "-c", "printf tried > file"]);
    assert.equal(read(project, "file"), "tried");
  },

  "--supervise": () =>
    mounted(
      ["./backend.ts", "--supervise", "-o", "entry_timeout=0,attr_timeout=0"],
      (mountpoint) => {
        const first = Number(read(mountpoint, "pid"));
        assert.ok(first > 1);
        process.kill(first, "SIGKILL");
        assert.notEqual(Number(read(mountpoint, "pid")), first);
        assert.equal(read(mountpoint, "hello"), "typed");
      },
      { warning: /^fusewire: .*SIGKILL.*\n$/ },
    ),

  "--record, trace show, and replay with no FFI": async () => {
    await mounted(["memory", "--record", trace], writeAndRead);
    assert.match(await succeed([COMMAND, "trace", "show", trace]), /CREATE.*greeting/);
    const { stdout, loaded } = await loading(COMMAND, "replay", trace, "memory", "--json");
    assert.deepEqual(JSON.parse(stdout).differences, []);
    assert.match(loaded, /commander/);
    assert.doesNotMatch(loaded, FFI);
  },

  "every entry point, imported and required, loads neither FFI nor the command's dependencies": async () => {
    const { loaded } = await loading("entry-points.mjs", trace);
    assert.doesNotMatch(loaded, FFI);
    assert.doesNotMatch(loaded, /node_modules\/(commander|tsx|esbuild)\//);
  },

  "s3 signs a call and reads its answer, and nothing else loads its libraries": async () => {
    const libraries = /node_modules\/(aws4|sax)\//;
    assert.match((await loading("s3.cjs")).loaded, libraries);
    assert.doesNotMatch((await loading("--input-type=module", "-e", 'import "fusewire"')).loaded, libraries);
    assert.doesNotMatch((await loading(COMMAND, "replay", trace, "memory")).loaded, libraries);
  },

  io_uring: async () => {
    const { stdout } = await run(["cat", "/sys/module/fuse/parameters/enable_uring"]);
    if (stdout.trim() === "Y") await mounted(["memory", "--transport", "uring"], writeAndRead);
    else console.log("skipped io_uring: the fuse module's enable_uring is off");
  },
};

await runScenarios(scenarios);
