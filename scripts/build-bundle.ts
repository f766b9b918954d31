// Node takes about 0.7 ms to find, read and link a module, and a mount needs over a hundred, so the compiled modules
// are joined into few files. The entry points and the programs that we start stay where they were, and all of them
// share one copy of the code.
import { readdirSync, readFileSync, realpathSync, rmSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { type Plugin, rolldown } from "rolldown";
import { ENTRY_POINTS } from "./build-package.ts";
import { parse, textOf, walk } from "./check/syntax.ts";

/** Each is one file, with what its module imports and no earlier one has. The rest is split by who loads it. */
const CHUNKS = { protocol: "protocol/messages.js", core: "src/server/mount.js" };

const DIST = "<dist>";

const hadOnlyTypes = (module: string) => readFileSync(module, "utf8").trim() === "export {};";

function importsOf(module: string): string[] {
  const imports: string[] = [];
  walk(parse(readFileSync(module, "utf8"), module), ({ source }) => {
    const specifier = textOf(source);
    if (specifier?.startsWith(".")) imports.push(join(dirname(module), specifier));
  });
  return imports;
}

/** Has `import.meta.url` still give a module's own place, from which it finds the programs beside it. */
function keepingPlaces(dist: string): Plugin {
  return {
    name: "keeping-places",
    transform: (code, module) =>
      code.replaceAll("import.meta.url", `new URL("${DIST}/${relative(dist, module)}", import.meta.url).href`),
    renderChunk: (code, { fileName }) => code.replaceAll(DIST, relative(dirname(join(dist, fileName)), dist)),
  };
}

/** Replaces the ES modules of a build. */
export async function bundle(folder: string): Promise<void> {
  const dist = realpathSync(folder);
  const modules = readdirSync(dist, { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".js"))
    .map((name) => join(dist, name));
  const imported = new Set(modules.flatMap(importsOf));
  const programs = modules.filter((module) => !imported.has(module) && !hadOnlyTypes(module));
  const entries = [...ENTRY_POINTS.map(({ module }) => join(dist, module)), ...programs];
  const build = await rolldown({
    cwd: dist,
    input: Object.fromEntries(entries.map((module) => [relative(dist, module), module])),
    platform: "node",
    external: /^[^./]/,
    // Or a lazily loaded file could import from a program that is waiting for it.
    preserveEntrySignatures: "strict",
    plugins: [keepingPlaces(dist)],
  });
  const { output } = await build.write({
    dir: dist,
    entryFileNames: "[name]",
    chunkFileNames: "src/chunks/[name].js",
    minifyInternalExports: false,
    codeSplitting: {
      groups: Object.entries(CHUNKS).map(([name, module]) => ({ name, test: (id) => id === join(dist, module) })),
    },
  });
  await build.close();
  const written = new Set(output.map(({ fileName }) => join(dist, fileName)));
  for (const module of modules) if (!written.has(module)) rmSync(module);
}
