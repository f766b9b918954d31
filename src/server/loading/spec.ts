import { inspect } from "node:util";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { isPath, OptionError, type OptionTexts } from "../../options/index.ts";
import { builtInNamed, isModule, loadBackend } from "./by-name.ts";
import { loadModule, loadShared, modulePath } from "./load-module.ts";

/** A backend in a form that can be sent to another thread or process, to be loaded there. */
export interface BackendSpec {
  /** As on the command line. A module's path is absolute. */
  readonly name: string;
  readonly options: Readonly<Record<string, unknown>>;
  /** What the module's `shared` export made, for several threads. */
  readonly shared?: unknown;
}

/** @throws TypeError if `backend` is neither a name, a path nor a URL, or OptionError if `options` is no object. */
export function specOf(backend: string | URL, options: object = {}): BackendSpec {
  if (typeof backend !== "string" && !(backend instanceof URL)) {
    throw new TypeError(
      'Give the path of a module, such as "./my-fs.ts", since handlers cannot move to another thread or process.',
    );
  }
  if (typeof options !== "object" || options === null)
    throw new OptionError(`The option backendOptions must be an object, not ${inspect(options)}.`);
  return { name: backend instanceof URL || isModule(backend) ? modulePath(backend) : backend, options: { ...options } };
}

/** An option of one of our backends, as it would follow `-o`. */
function textOf(name: string, value: unknown): string | true {
  if (value === true || typeof value === "string") return value;
  if (typeof value === "number") return value.toString(name.endsWith("mode") ? 8 : 10);
  throw new OptionError(`The option ${name} must be text, a number or a boolean, not ${inspect(value)}.`);
}

function textsOf(options: BackendSpec["options"]): OptionTexts {
  const given = Object.entries(options).filter(([, value]) => value !== undefined && value !== false);
  return Object.fromEntries(given.map(([option, value]) => [option, textOf(option, value)]));
}

export async function loadSpec({ name, options, shared }: BackendSpec): Promise<Filesystem> {
  return isModule(name) ? loadModule(name, options, shared) : loadBackend(name, textsOf(options));
}

/** The files that a backend is known to need again in a new server. @throws OptionError if none could take over. */
export function pathsToResume({ name, options }: BackendSpec): string[] {
  const paths = isModule(name) ? [name] : (builtInNamed(name)?.needs?.(textsOf(options), name) ?? []);
  return paths.filter(isPath);
}

export async function sharedOf({ name, options }: BackendSpec): Promise<unknown> {
  return isModule(name) ? loadShared(name, options) : undefined;
}
