// Options as mount(8) and libfuse spell them: `ro,allow_other,attr_timeout=5`.
import { quote } from "../../protocol/names.ts";
import { OptionError } from "./rules.ts";
import { type AnyOptions, OPTIONS, type Row } from "./table.ts";

/** Options by name. One given without a value is `true`. */
export type OptionTexts = Readonly<Record<string, string | true>>;

/** `maxRead` as `max_read`. */
export const spelled = (key: string) => key.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);

const ROWS: readonly (Row & { readonly key: string })[] = Object.entries(OPTIONS).map(([key, row]) => ({
  ...row,
  key,
}));
const BY_WORD = new Map(ROWS.flatMap((row) => Object.keys(row.words ?? {}).map((word) => [word, row])));
const BY_NAME = new Map(ROWS.filter(({ parse }) => parse).map((row) => [spelled(row.key), row]));
const ALWAYS_SO = ["defaults", "nonempty", "big_writes"];
const HELP_COLUMN = 19;

/** Makes a comma or backslash in one option stay text. */
export const escapeOption = (text: string) => text.replace(/[,\\]/g, "\\$&");

/** Splits at commas. A backslash keeps a comma or backslash after it as text. */
export function splitOptions(text: string): string[] {
  const options = text.match(/(?:\\[,\\]|[^,])+/gs) ?? [];
  return options.map((option) => option.replace(/\\([,\\])/g, "$1"));
}

function parseOne(name: string, text: string | undefined): AnyOptions | undefined {
  const [byWord, byName] = [BY_WORD.get(name), BY_NAME.get(name)];
  if (byWord || ALWAYS_SO.includes(name)) {
    if (text === undefined) return byWord ? { [byWord.key]: byWord.words?.[name] } : {};
    if (!byName) throw new OptionError(`The option ${name} takes no value, but has ${quote(text)}.`);
  }
  if (!byName) return undefined;
  const { expected, accepts } = byName.textRule ?? byName.rule;
  if (text === undefined) throw new OptionError(`The option ${name} needs a value: ${expected}.`);
  const value = byName.parse?.(text);
  if (!accepts(value)) throw new OptionError(`The option ${name} must be ${expected}, not ${quote(text)}.`);
  return { [byName.key]: value };
}

/**
 * Reads `-o` lists; a later option wins. What is no mount option is left for the backend to take or refuse.
 * @throws OptionError for a wrong value.
 */
export function parseOptionLists(lists: readonly string[]): { mount: AnyOptions; backend: OptionTexts } {
  const mount: AnyOptions = {};
  const backend = new Map<string, string | true>();
  for (const option of lists.flatMap(splitOptions)) {
    const equals = option.indexOf("=");
    const name = (equals < 0 ? option : option.slice(0, equals)).trim();
    const text = equals < 0 ? undefined : option.slice(equals + 1);
    const parsed = parseOne(name, text);
    if (parsed) Object.assign(mount, parsed);
    else if (option.trim() !== "") backend.set(name, text ?? true);
  }
  return { mount, backend: Object.fromEntries(backend) };
}

/** Whether an option, such as `ro`, is a flag that can change while mounted. */
export function isRemountable(option: string): boolean {
  return BY_WORD.get(option)?.remountable === true;
}

/** The `-o` spelling of a mount option that is written as in the library or as a flag: `readOnly`, `allow-other`. */
export function mountOptionLike(name: string): string | undefined {
  if (!/^[\w-]+$/.test(name)) return undefined;
  const words = name.replace(/(?<=[a-z])(?=[A-Z])|-/g, "_").toLowerCase();
  const option = /^read_?only$/.test(words) ? "ro" : words;
  try {
    return Object.hasOwn(parseOptionLists([option]).backend, option) ? undefined : option;
  } catch {
    return option; // It lacks only its value.
  }
}

/** The lines that list the options in the help. */
export function optionHelp(): string[] {
  const lines: string[] = [];
  let usage = "";
  for (const { help = {} } of ROWS) {
    for (const [part, meaning] of Object.entries(typeof help === "string" ? { [help]: "" } : help)) {
      usage = `${usage} ${part}`.trimStart();
      if (usage.endsWith(",")) continue;
      lines.push(`${usage.length < HELP_COLUMN ? usage.padEnd(HELP_COLUMN) : `${usage}   `}${meaning}`.trimEnd());
      usage = "";
    }
  }
  return lines;
}
