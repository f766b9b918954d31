// Where the library's own files are. An application's bundler may have moved the code away from them.
import { readFileSync } from "node:fs";
import Module from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

const IN_BUNDLE = "#bundled";

/** Whether a module's `import.meta.url` is that of a bundle, near which none of our files lies. */
export const isBundled = (url: string) => url.endsWith(IN_BUNDLE);

/** The cure for whatever a bundle lacks. */
export const UNBUNDLE = "Mark fusewire as external, or install the same fusewire where the bundle can import it.";

/** @throws Error if `importer` has no files beside it. Whatever had the name there would be somebody else's. */
export function requireOwnFiles(importer: string, feature = "This"): void {
  if (isBundled(importer))
    throw new Error(`${feature} needs a thread or process of fusewire's, whose file is not in the bundle. ${UNBUNDLE}`);
}

/** Loads and resolves packages as the module at `url` would. Bundlers do not follow it. */
export const requireFrom = (url: string) => Module.createRequire(url);

/** What the build knows of the file into which it puts this module. */
interface Built {
  /** Its path within dist/. */
  readonly file: string;
  /** Tells one build from another, and is also kept in the file `idFile` within dist/. */
  readonly id: string;
  readonly idFile: string;
}

function sameBuildNear(bundle: string, { id, idFile }: Built): string | undefined {
  try {
    const dist = join(requireFrom(bundle).resolve("fusewire/package.json"), "../dist/");
    return readFileSync(dist + idFile, "utf8") === id ? pathToFileURL(dist).href : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Makes the function that the build puts in place of each `import.meta.url`, which takes a module's path within dist/.
 * `url` is that of the running file. A CommonJS bundle has none.
 */
export function placesOfModules(url: string | undefined, built: Built): (module: string) => string {
  const own = url ?? pathToFileURL(typeof __filename === "string" ? __filename : "bundle").href;
  const path = own.replace(/[?#].*/s, "");
  const dist = path.endsWith(`/${built.file}`) ? path.slice(0, -built.file.length) : sameBuildNear(path, built);
  return (module) => (dist === undefined ? path + IN_BUNDLE : dist + module);
}
