import { createRequire } from "node:module";
import { extname } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

/** The arguments that make Node run one of our modules, named without its extension, as source or as built. */
export function nodeArgumentsFor(module: string, importer: string): string[] {
  const extension = extname(importer);
  const entry = fileURLToPath(new URL(`${module}${extension}`, importer));
  return extension === ".ts"
    ? ["--import", pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href, entry]
    : [entry];
}
