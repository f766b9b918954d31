// Node takes about 0.7 ms to find, read and link a module, and a mount needs over a hundred, so the compiled modules
// are joined into few files. The entry points and the programs that we start stay where they were, and all of them
// share one copy of the code.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { type Plugin, rolldown } from "rolldown";
import { ENTRY_POINTS } from "./build-package.ts";
import { parse, textOf, walk } from "./check/syntax.ts";

/** Each is one file, with what its module imports and no earlier one has. The rest is split by who loads it. */
const CHUNKS = { protocol: "protocol/messages.js", core: "src/server/index.js" };

const THIS_FILE = "<this file>";
/** Written last, so a build that has it is whole. */
export const ID_FILE = "src/build-id.txt";

const hadOnlyTypes = (module: string) => readFileSync(module, "utf8").trim() === "export {};";

function importsOf(module: string): string[] {
  const imports: string[] = [];
  walk(parse(readFileSync(module, "utf8"), module), ({ source }) => {
    const specifier = textOf(source);
    if (specifier?.startsWith(".")) imports.push(join(dirname(module), specifier));
  });
  return imports;
}

/**
 * Has `import.meta.url` still give a module's own place, from which it finds the programs beside it. Only one real use
 * is left, which copes with being moved into an application's bundle.
 */
function keepingPlaces(dist: string, id: string): Plugin {
  const installation = join(dist, "src/sys/installation.js");
  const built = JSON.stringify({ file: THIS_FILE, id, idFile: ID_FILE });
  return {
    name: "keeping-places",
    transform(code, module) {
      if (module === installation)
        return `${code}\nexport const placeOfModule = placesOfModules(import.meta.url, ${built});`;
      const placed = code.replaceAll("import.meta.url", `placeOfModule(${JSON.stringify(relative(dist, module))})`);
      return placed === code ? code : `${placed}\nimport { placeOfModule } from ${JSON.stringify(installation)};`;
    },
    renderChunk: (code, { fileName }) => code.replace(THIS_FILE, fileName),
  };
}

/**
 * typed-struct imports two optional packages, for strings and colours that we do not use, in a way that stops a bundler
 * wherever they are missing. So it is built in without them, under its licence.
 */
function takingInTypedStruct(): Plugin {
  return {
    name: "taking-in-typed-struct",
    transform(code, module) {
      if (!module.includes("/node_modules/typed-struct/build/")) return code;
      const licence = readFileSync(join(module, "../../LICENSE"), "utf8");
      return `/*! typed-struct\n${licence}*/\n${code.replace(/import\("(debug|iconv-lite)"\)/g, "Promise.reject()")}`;
    },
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
  const id = modules
    .toSorted()
    .reduce((hash, module) => hash.update(readFileSync(module)), createHash("sha256"))
    .digest("hex");
  const build = await rolldown({
    cwd: dist,
    input: Object.fromEntries(entries.map((module) => [relative(dist, module), module])),
    platform: "node",
    resolve: { mainFields: ["module"] },
    external: /^(?!typed-struct$)[^./]/,
    // Or a lazily loaded file could import from a program that is waiting for it.
    preserveEntrySignatures: "strict",
    plugins: [keepingPlaces(dist, id), takingInTypedStruct()],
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
  writeFileSync(join(dist, ID_FILE), id);
}
