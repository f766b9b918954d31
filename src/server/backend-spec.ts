import type { Filesystem } from "../filesystem/filesystem.ts";
import { isModule, loadBackend } from "./load-backend.ts";
import { loadModule, loadShared, modulePath } from "./load-module.ts";
import type { OptionTexts } from "./option-text.ts";

/** A backend in a form that can be sent to another thread or process, to be loaded there. */
export interface BackendSpec {
  /** As on the command line. A module's path is absolute. */
  readonly name: string;
  readonly options: Readonly<Record<string, unknown>>;
  /** What the module's `shared` export made, for several threads. */
  readonly shared?: unknown;
}

/** @throws TypeError if `backend` is neither a name, a path nor a URL. */
export function specOf(backend: string | URL, options: BackendSpec["options"] = {}): BackendSpec {
  if (typeof backend !== "string" && !(backend instanceof URL)) {
    throw new TypeError(
      'Give the path of a module, such as "./my-fs.ts", since handlers cannot move to another thread or process.',
    );
  }
  return { name: backend instanceof URL || isModule(backend) ? modulePath(backend) : backend, options };
}

export function loadSpec({ name, options, shared }: BackendSpec): Promise<Filesystem> {
  if (isModule(name)) return loadModule(name, options, shared);
  const texts = Object.entries(options).map(([option, value]) => [option, value === true ? value : String(value)]);
  return loadBackend(name, Object.fromEntries(texts) as OptionTexts);
}

export async function sharedOf({ name, options }: BackendSpec): Promise<unknown> {
  return isModule(name) ? loadShared(name, options) : undefined;
}
