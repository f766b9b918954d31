import { extname } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { requireFrom, requireOwnFiles } from "./installation.ts";

/** The arguments that make Node run one of our modules, named without its extension, as source or as built. */
export function nodeArgumentsFor(module: string, importer: string): string[] {
  requireOwnFiles(importer);
  const extension = extname(importer);
  const entry = fileURLToPath(new URL(`${module}${extension}`, importer));
  return extension === ".ts"
    ? ["--import", pathToFileURL(requireFrom(import.meta.url).resolve("tsx")).href, entry]
    : [entry];
}
