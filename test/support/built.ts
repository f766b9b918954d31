// The command as built, which starts several times faster than the source does. Test files share one build, which is
// made again when the source changes.
import { execFileSync } from "node:child_process";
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
} from "node:fs";
import { bundle } from "../../scripts/build-bundle.ts";
import { PROJECT, run } from "./processes.ts";

const CACHE = `${PROJECT}node_modules/.cache/fusewire-tests`;
/** An older build may still be in use by a run that began before the source changed. */
const KEPT_MILLISECONDS = 30 * 60_000;

function fingerprint() {
  const sources = ["protocol", "src"].flatMap((top) =>
    readdirSync(PROJECT + top, { recursive: true }).flatMap((name) => (name.endsWith(".ts") ? `${top}/${name}` : [])),
  );
  const hash = createHash("sha256");
  const recipe = ["package.json", "tsconfig.json", "tsconfig.build.json", "scripts/build-bundle.ts"];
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
  const flags = ["-p", `${PROJECT}tsconfig.build.json`, "--noCheck", "--outDir", `${draft}/dist`];
  execFileSync(`${PROJECT}node_modules/.bin/tsc`, flags);
  await bundle(`${draft}/dist`);
  copyFileSync(`${PROJECT}package.json`, `${draft}/package.json`);
  mkdirSync(`${draft}/node_modules`);
  chmodSync(draft, 0o755);
  try {
    renameSync(draft, home);
  } catch (error) {
    // Another test file got there first.
    if (!existsSync(home)) throw error;
    rmSync(draft, { recursive: true });
  }
}

/** Holds package.json, dist and an empty node_modules. It lies inside ours, so it finds its dependencies. */
export const BUILD = `${CACHE}/${fingerprint()}`;
if (!existsSync(BUILD)) await build(BUILD);

/** As in processes.ts. */
export const CLI = [`${BUILD}/dist/src/cli/main.js`];
export const fusewire = (args, options) => run(process.execPath, [...CLI, ...args], options);
