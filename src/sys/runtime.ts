// What runs this code, and how to have it run more of ours.
import type { ChildProcess } from "node:child_process";
import { extname } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { isError } from "../filesystem/errors.ts";
import { requireFrom, requireOwnFiles } from "./installation.ts";

/** Bun and Deno have Node's modules, but not all that those do. */
export const runsOnNode = !process.versions.bun && !process.versions.deno;

/** @throws Error on Deno, whose node:fs refuses every descriptor that it did not open on the same thread. */
export function requireServingRuntime(): void {
  if (process.versions.deno) throw new Error("fusewire cannot serve a mount on Deno, so run this with Node or Bun.");
}

/** Keeps a child and its input pipe from holding this process open. On Bun the pipe never does. */
export function letGoOf(child: ChildProcess): void {
  child.unref();
  (child.stdin as { unref?(): void } | null)?.unref?.();
}

/** The URLs of tsx's modules that each have a `register`. A bundler that saw their names would take in a compiler. */
export function typescriptLoaders(): string[] {
  const tsx = pathToFileURL(requireFrom(import.meta.url).resolve("tsx/package.json"));
  return ["cjs", "esm"].map((kind) => new URL(`dist/${kind}/api/index.mjs`, tsx).href);
}

/** The arguments that make Node run one of our modules, named without its extension, as source or as built. */
export function nodeArgumentsFor(module: string, importer: string): string[] {
  requireOwnFiles(importer);
  const extension = extname(importer);
  const entry = fileURLToPath(new URL(`${module}${extension}`, importer));
  return extension === ".ts"
    ? ["--import", pathToFileURL(requireFrom(import.meta.url).resolve("tsx")).href, entry]
    : [entry];
}

/** The line of an error's stack that is in the user's own code, which is all that the stack would be read for. */
export function usersFrameOf(error: unknown): string | undefined {
  const ours = new URL("..", import.meta.url);
  const others = ["node:", "node_modules", ours.href, fileURLToPath(ours)];
  const frames = isError(error) ? error.stack?.match(/^ +at .*\/.*$/gm) : undefined;
  return frames?.find((frame) => !others.some((place) => frame.includes(place)));
}
