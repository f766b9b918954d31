// Compares the public surface, declarations and help, with its record in api/. With --update, records it instead.
import { execFile, spawnSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { parseArgs, promisify } from "node:util";
import { build, COMMAND, ENTRY_POINTS, PROJECT } from "../build-package.ts";
import { surfacesOf } from "./declarations.ts";

const { update } = parseArgs({ options: { update: { type: "boolean" } } }).values;
const scratch = mkdtempSync(join(tmpdir(), "fusewire-api-"));
const dist = join(scratch, "dist");
const recorded = join(PROJECT, "api");
const current = join(scratch, "api");

/** The help of a command, and of each command that it lists. */
async function helpOf(words: readonly string[]): Promise<string> {
  const { stdout } = await promisify(execFile)(process.execPath, [join(dist, COMMAND), ...words, "--help"]);
  const listed = /^Commands:\n((?: .*\n)+)/m.exec(stdout)?.[1]?.match(/(?<=^ {2})[\w-]+/gm) ?? [];
  const below = await Promise.all(listed.filter((name) => name !== "help").map((name) => helpOf([...words, name])));
  return [`# ${["fusewire", ...words].join(" ")}\n\n${stdout.trimEnd()}\n`, ...below].join("\n");
}

try {
  build(dist);
  cpSync(join(PROJECT, "package.json"), join(scratch, "package.json"));
  symlinkSync(join(PROJECT, "node_modules"), join(scratch, "node_modules"));
  mkdirSync(current);
  const surfaces = surfacesOf(ENTRY_POINTS.map(({ module }) => join(dist, "types", module.replace(/js$/, "d.ts"))));
  for (const [index, { specifier, module }] of ENTRY_POINTS.entries()) {
    // The declarations alone would not show a class that came to be exported as a type only.
    const values = Object.keys(await import(pathToFileURL(join(dist, module)).href)).sort();
    const text = `${surfaces[index]}\n# Exported at run time\n\n${values.join("\n")}\n`;
    writeFileSync(join(current, `${specifier.replace("/", "-")}.txt`), text);
  }
  writeFileSync(join(current, "command-line.txt"), await helpOf([]));

  if (update) {
    rmSync(recorded, { recursive: true, force: true });
    cpSync(current, recorded, { recursive: true });
    console.log("Recorded the public surface in api/.");
  } else if (spawnSync("diff", ["-ruN", "api", current], { cwd: PROJECT, stdio: "inherit" }).status === 0) {
    console.log("The public surface is as recorded in api/.");
  } else {
    console.error("\nThe public surface has changed. If that is meant, run: npm run check:api -- --update");
    process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
