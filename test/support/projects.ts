// Users' projects, in scratch directories.
import { symlinkSync, writeFileSync } from "node:fs";
import { scratchDirectory } from "./mounts.ts";
import { PROJECT, run } from "./processes.ts";

/** An ES module project with these files, and our dependencies. "fusewire" is the build. */
export function projectWith(files) {
  const directory = scratchDirectory();
  symlinkSync(process.env.FUSEWIRE_TEST_MODULES, `${directory}/node_modules`);
  for (const [name, text] of Object.entries({ "package.json": '{ "type": "module" }', ...files })) {
    writeFileSync(`${directory}/${name}`, text);
  }
  return directory;
}

/** Resolves with the compiler's complaints about these files, under our strict settings and the built types. */
export async function typeErrors(files) {
  const config = { extends: `${PROJECT}tsconfig.json`, compilerOptions: { paths: {} }, include: Object.keys(files) };
  const directory = projectWith({ ...files, "tsconfig.json": JSON.stringify(config) });
  const { stdout, stderr } = await run(`${PROJECT}node_modules/.bin/tsc`, [], { cwd: directory });
  // Faults in the library itself are for `npm run lint` to report.
  return stdout.replace(/^\.\.\/.*\n(?: .*\n)*/gm, "") + stderr;
}
