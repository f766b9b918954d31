// Runs once, before the tests. They start about a thousand processes and threads, so this makes starting them cheap.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { bundle } from "../../scripts/build-bundle.ts";
import { build as compile, ENTRY_POINTS, PROJECT } from "../../scripts/build-package.ts";

const CACHE = `${PROJECT}node_modules/.cache/fusewire-tests`;
/** An older build may still be in use by a run that began before the source changed. */
const KEPT_MILLISECONDS = 30 * 60_000;

function fingerprint() {
  const sources = ["protocol", "src"].flatMap((top) =>
    readdirSync(PROJECT + top, { recursive: true }).flatMap((name) => (name.endsWith(".ts") ? `${top}/${name}` : [])),
  );
  const hash = createHash("sha256");
  const recipe = [
    "package.json",
    "tsconfig.json",
    "tsconfig.build.json",
    "scripts/build-bundle.ts",
    "scripts/build-package.ts",
  ];
  for (const file of [...recipe, ...sources.sort()]) {
    hash.update(file).update(readFileSync(PROJECT + file));
  }
  return hash.digest("hex").slice(0, 16);
}

async function build(home) {
  mkdirSync(CACHE, { recursive: true });
  for (const name of readdirSync(CACHE)) {
    const made = statSync(`${CACHE}/${name}`, { throwIfNoEntry: false })?.mtimeMs;
    if (Date.now() - made > KEPT_MILLISECONDS) rmSync(`${CACHE}/${name}`, { recursive: true, force: true });
  }
  const draft = mkdtempSync(`${CACHE}/draft-`);
  compile(`${draft}/dist`);
  await bundle(`${draft}/dist`);
  copyFileSync(`${PROJECT}package.json`, `${draft}/package.json`);
  mkdirSync(`${draft}/node_modules`);
  chmodSync(draft, 0o755);
  try {
    renameSync(draft, home);
  } catch (error) {
    // Another run got there first.
    if (!existsSync(home)) throw error;
    rmSync(draft, { recursive: true });
  }
}

/** The package as built starts several times faster than the source does. It is made again when the source changes. */
async function currentBuild() {
  const home = `${CACHE}/${fingerprint()}`;
  if (existsSync(home)) utimesSync(home, new Date(), new Date());
  else await build(home);
  return home;
}

/** Makes "fusewire" mean the build: in projects that link to `modules`, and in all that tsx loads with `tsconfig`. */
function nameTheBuild(home, modules, tsconfig) {
  mkdirSync(modules);
  for (const name of readdirSync(`${PROJECT}node_modules`)) {
    symlinkSync(`${PROJECT}node_modules/${name}`, `${modules}/${name}`);
  }
  symlinkSync(home, `${modules}/fusewire`);
  const paths = Object.fromEntries(
    ENTRY_POINTS.map(({ specifier, module }) => [specifier, [`${home}/dist/${module}`]]),
  );
  const config = { extends: `${PROJECT}tsconfig.json`, compilerOptions: { paths } };
  writeFileSync(tsconfig, JSON.stringify(config));
}

/** A version manager's `python3` is a script that takes longer than most of the clients that it would start. */
function linkPython(bin) {
  mkdirSync(bin);
  const { stdout } = spawnSync("python3", ["-ISc", "import sys; print(sys.executable, end='')"], { encoding: "utf8" });
  if (stdout) symlinkSync(stdout, `${bin}/python3`);
}

export default async function setup() {
  const home = await currentBuild();
  const shared = mkdtempSync(join(tmpdir(), "fusewire-setup-"));
  const [modules, tsconfig, bin] = ["node_modules", "tsconfig.json", "bin"].map((name) => join(shared, name));
  chmodSync(shared, 0o755);
  nameTheBuild(home, modules, tsconfig);
  linkPython(bin);
  Object.assign(process.env, {
    FUSEWIRE_TEST_BUILD: home,
    FUSEWIRE_TEST_MODULES: modules,
    TSX_TSCONFIG_PATH: tsconfig,
    PATH: bin + delimiter + process.env.PATH,
  });
  // Node reads these certificates at each start, and no test leaves the machine.
  delete process.env.NODE_EXTRA_CA_CERTS;
  // Flags such as `npm test --silent` are not for the npm that a test starts.
  for (const name of Object.keys(process.env)) if (name.startsWith("npm_config_")) delete process.env[name];
  return () => rmSync(shared, { recursive: true });
}
