import { statSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { quote } from "../../../protocol/names.ts";
import { messageOf } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { METHOD_NAMES } from "../../filesystem/handlers.ts";
import { OptionError } from "../../options/index.ts";
import { runsOnNode, typescriptLoaders, usersFrameOf } from "../../sys/runtime.ts";

/** A module's path, from a path or a `file:` URL. */
export function modulePath(module: string | URL): string {
  return typeof module === "string" && !module.startsWith("file:") ? resolve(module) : fileURLToPath(module);
}

/** Bun and Deno load TypeScript by themselves. */
let typescriptIsOn = !runsOnNode || import.meta.url.endsWith(".ts");

async function enableTypeScript(): Promise<void> {
  if (typescriptIsOn) return;
  typescriptIsOn = true;
  for (const api of await Promise.all(typescriptLoaders().map((url) => import(url)))) api.register();
}

async function explaining<Value>(failure: string, run: () => Value): Promise<Awaited<Value>> {
  try {
    return await run();
  } catch (error) {
    const message = messageOf(error);
    const hint = /Cannot find (package|module) 'fusewire/.test(message)
      ? "Install fusewire in that module's project."
      : usersFrameOf(error);
    throw new Error(`${failure}: ${message}${hint ? `\n${hint}` : ""}`, { cause: error });
  }
}

type Options = Readonly<Record<string, unknown>>;

interface Exports {
  readonly default?: unknown;
  readonly shared?: unknown;
}

async function exportsOf(path: string): Promise<Exports> {
  if (!statSync(path, { throwIfNoEntry: false })?.isFile())
    throw new OptionError(`There is no module file at ${path}.`);
  return explaining(`Cannot load ${path}`, async () => {
    if (/\.[cm]?tsx?$/.test(path)) await enableTypeScript();
    const exported = await import(pathToFileURL(path).href);
    // A module that was compiled to CommonJS has its exports one level down.
    return exported.default?.__esModule ? exported.default : exported;
  });
}

/** Calls the module's `shared` function, if it has one. It is called once, however many threads serve. */
export async function loadShared(path: string, options: Options): Promise<unknown> {
  const { shared } = await exportsOf(path);
  return typeof shared === "function" ? explaining(`Cannot start ${path}`, () => shared(options)) : undefined;
}

/**
 * Loads a user's backend: a module whose default export is a filesystem, or a function of the options that gives one.
 * That function's second argument is what the module's `shared` function made.
 * @throws OptionError if there is no such module or export, or it takes no options and is given some.
 */
export async function loadModule(path: string, options: Options, shared?: unknown): Promise<Filesystem> {
  const exported = (await exportsOf(path)).default;
  const [unused] = Object.keys(options);
  // A default value for the parameter hides it from `length`.
  const takesOptions = typeof exported === "function" && !/^[^(=]*\(\s*\)/.test(String(exported));
  if (unused !== undefined && !takesOptions) {
    throw new OptionError(
      `Unknown option ${quote(unused)}. To take options, ${path} must export a function that has them as its parameter.`,
    );
  }
  const common = shared ?? (await loadShared(path, options));
  const made: unknown =
    typeof exported === "function"
      ? await explaining(`Cannot start ${path}`, () => exported(options, common))
      : exported;
  if (typeof made === "object" && made !== null && "list" in made && "get" in made && !("lookup" in made))
    throw new OptionError(`${path} exports a store. To make a filesystem of it, export fromStore(store).`);
  if (typeof made !== "object" || made === null || !METHOD_NAMES.some((name) => name in made)) {
    throw new OptionError(
      `${path} must export a filesystem, or a function that returns one, as in: export default tree({ hello: "Hi" })`,
    );
  }
  if ("getattr" in made && !("lookup" in made)) {
    throw new OptionError(
      `${path} exports handlers with no lookup. If they work on paths, export fromPaths(handlers).`,
    );
  }
  return made;
}
