// The package holds one copy of the code, as ES modules, and one copy of the declarations, marked as CommonJS because
// TypeScript can import that from either kind of module. dist/entries/ leads each kind of consumer to it.
import { execFileSync } from "node:child_process";
import { chmodSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { basename, join, posix } from "node:path";
import { fileURLToPath } from "node:url";
import manifest from "../package.json" with { type: "json" };

export const PROJECT = fileURLToPath(new URL("..", import.meta.url));
export const TSC = join(PROJECT, "node_modules/typescript/bin/tsc");
/** Within dist/. */
export const COMMAND = posix.relative("dist", manifest.bin.fusewire);

const NODE_TYPES = '/// <reference types="node" />\n';

/** `module` is a path within dist/, and also within dist/types/. */
export const ENTRY_POINTS = Object.entries(manifest.exports).flatMap(([subpath, target]) =>
  typeof target === "string"
    ? []
    : {
        specifier: posix.join(manifest.name, subpath),
        name: basename(target.import.types, ".d.ts"),
        module: posix.relative("dist", target.import.default),
      },
);

function reexports(from: string): { esm: string; commonJs: string } {
  const everything = `export * from "${from}";\n`;
  return { esm: everything, commonJs: everything };
}

/** As the package that it replaces, fuse-native is one class, which `require` gives directly. */
function fuseNativeExports(from: string): { esm: string; commonJs: string } {
  const types = "{ Callback, OPERATIONS, OPTIONS, Operations, Options, Stat, Statfs, Stats }";
  const classFile = from.replace("index.js", "fuse.js");
  return {
    esm: `export type ${types} from "${from}";
export { Fuse as default } from "${classFile}";
`,
    commonJs: `import type ${types} from "${from}";
import { Fuse as Class } from "${classFile}";
declare class Fuse extends Class {}
declare namespace Fuse {
  export type ${types};
}
export = Fuse;
`,
  };
}

/** Replaces whatever is at `dist`. Types are not checked, so that installing is quick. */
export function build(dist: string): void {
  rmSync(dist, { recursive: true, force: true });
  const output = ["--outDir", dist, "--declarationDir", join(dist, "types")];
  execFileSync(process.execPath, [TSC, "-p", join(PROJECT, "tsconfig.build.json"), "--noCheck", ...output], {
    stdio: ["ignore", 2, 2],
  });
  chmodSync(join(dist, COMMAND), 0o755);
  writeFileSync(join(dist, "types/package.json"), '{ "type": "commonjs" }\n');
  mkdirSync(join(dist, "entries"));
  for (const { name, module } of ENTRY_POINTS) {
    const { esm, commonJs } = (name === "fuse-native" ? fuseNativeExports : reexports)(`../types/${module}`);
    const entry = join(dist, "entries", name);
    writeFileSync(`${entry}.d.ts`, NODE_TYPES + esm);
    writeFileSync(`${entry}.d.cts`, NODE_TYPES + commonJs);
  }
}
