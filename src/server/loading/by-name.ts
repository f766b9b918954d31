import { quote } from "../../../protocol/names.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { mountOptionLike, OptionError, type OptionTexts, spelled } from "../../options/index.ts";
import { BUILT_IN, type BuiltIn } from "./built-in.ts";
import { loadModule, modulePath } from "./load-module.ts";

const HELP_COLUMN = 13;

const labelOf = (usage: string) => usage.replace(/:.*/s, "");

/** The backend of ours that is named. Like any URL's scheme, `s3` may be in capitals. */
export function builtInNamed(name: string): BuiltIn | undefined {
  return BUILT_IN.find(({ usage }) => {
    if (!usage.includes(":")) return name === usage;
    return labelOf(usage) === labelOf(usage.includes("://") ? name.toLowerCase() : name);
  });
}

/** Whether a backend's name is the path of a module, rather than one of ours. */
export function isModule(backend: string): boolean {
  return !builtInNamed(backend) && /\/|\.[cm]?[jt]sx?$/.test(backend);
}

/** The lines that list our backends in the help. */
export function backendHelp(): string[] {
  return BUILT_IN.flatMap(({ usage, help }) =>
    (usage.length < HELP_COLUMN ? help : ["", ...help]).map(
      (line, index) => (index === 0 ? usage : "").padEnd(HELP_COLUMN) + line,
    ),
  );
}

function suggestionFor(name: string): string {
  const option = mountOptionLike(name);
  return option && option !== name ? ` Did you mean ${option}?` : "";
}

async function loadNamedModule(path: string, options: OptionTexts): Promise<Filesystem> {
  return loadModule(modulePath(path), options).catch((error: unknown) => {
    const [first = ""] = Object.keys(options);
    const isRefusal = error instanceof OptionError && error.message.startsWith(`Unknown option ${quote(first)}`);
    throw isRefusal ? new OptionError(error.message + suggestionFor(first)) : error;
  });
}

/**
 * Makes the filesystem that a command line names.
 * @throws OptionError for an unknown backend, or an option that it does not take.
 */
export async function loadBackend(name: string, texts: OptionTexts): Promise<Filesystem> {
  if (isModule(name)) return loadNamedModule(name, texts);
  const backend = builtInNamed(name);
  if (!backend) {
    const ours = BUILT_IN.map(({ usage }) => usage.replace(/(?<=\w)\/.*/, "")).join(", ");
    throw new OptionError(`Unknown backend ${quote(name)}. Give ${ours}, or a module such as ./my-fs.ts.`);
  }
  const known = Object.keys(backend.takes).map(spelled);
  const unknown = Object.keys(texts).find((option) => !known.includes(option));
  if (unknown !== undefined) {
    const own = known.length > 0 ? ` The ${labelOf(backend.usage)} backend also takes ${known.join(", ")}.` : "";
    throw new OptionError(
      `Unknown option ${quote(unknown)}. "fusewire mount --help" lists the mount options.${own}${suggestionFor(unknown)}`,
    );
  }
  const options = Object.entries(backend.takes).flatMap(([key, read]) => {
    const text = texts[spelled(key)];
    return text === undefined ? [] : [[key, read(text, spelled(key))]];
  });
  return backend.load(Object.fromEntries(options), name);
}
