// Options as mount(8) and libfuse spell them: `ro,allow_other,attr_timeout=5`.
import { quote } from "../../protocol/names.ts";
import { oneOf, type Rule } from "../filesystem/option-rules.ts";
import { PROPAGATION_FLAGS } from "../mount/options.ts";
import { type MountOptions, OPTION_RULES, OptionError, type Placement, THREADS_RULE } from "./options.ts";

/** Options by name. One given without a value is `true`. */
export type OptionTexts = Readonly<Record<string, string | true>>;

function switchable(name: string, key: keyof MountOptions): Record<string, MountOptions> {
  return { [name]: { [key]: true }, [`no${name}`]: { [key]: false } };
}

const SWITCHES: Readonly<Record<string, MountOptions & Placement>> = {
  ro: { readOnly: true },
  rw: { readOnly: false },
  allow_other: { allowOther: true },
  default_permissions: { defaultPermissions: true },
  no_default_permissions: { defaultPermissions: false },
  ...switchable("dev", "dev"),
  ...switchable("suid", "suid"),
  ...switchable("exec", "exec"),
  ...switchable("symfollow", "symfollow"),
  ...switchable("diratime", "diratime"),
  ...switchable("lazytime", "lazytime"),
  ...switchable("spin", "spin"),
  ...switchable("handoff", "handoff"),
  ...switchable("stats", "stats"),
  sync: { sync: true },
  async: { sync: false },
  dirsync: { dirsync: true },
  atime: { atime: "relatime" },
  relatime: { atime: "relatime" },
  noatime: { atime: "noatime" },
  strictatime: { atime: "strictatime" },
  norelatime: { atime: "strictatime" },
  nostrictatime: { atime: "relatime" },
  writeback: { writebackCache: true },
  writeback_cache: { writebackCache: true },
  no_writeback: { writebackCache: false },
  async_dio: { asyncDirectIo: true },
  mkdir: { mkdir: true },
  clear_dead: { clearDead: true },
  auto_unmount: { autoUnmount: true },
  ...Object.fromEntries(Object.keys(PROPAGATION_FLAGS).map((name) => [name, { propagation: name } as MountOptions])),
  debug: { debug: true },
  ...switchable("watchdog", "watchdog"),
  passthrough: { passthrough: true },
  supervise: { supervise: true },
  watch: { watch: true },
  // Always so.
  defaults: {},
  nonempty: {},
  big_writes: {},
};

/** A count with an optional binary suffix, as in `64k` or `2G`. NaN if it is not one. */
export function parseSize(text: string): number {
  const [, digits, suffix = ""] = /^(\d+(?:\.\d+)?)(?:([kmgtp])(?:i?b)?)?$/i.exec(text) ?? [];
  const size = Number(digits) * 1024 ** (suffix ? "kmgtp".indexOf(suffix.toLowerCase()) + 1 : 0);
  return suffix ? Math.floor(size) : size;
}

export const parseDecimal = (text: string) => (/^(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : Number.NaN);

/** The rule is given where it is not the library option's own. */
type Value = readonly [key: keyof MountOptions | "threads", parse: (text: string) => unknown, rule?: Rule];

const VALUES: Readonly<Record<string, Value>> = {
  fsname: ["fsname", String],
  subtype: ["subtype", String],
  method: ["method", String],
  transport: ["transport", String],
  threads: ["threads", parseDecimal, THREADS_RULE],
  fd: ["fd", parseDecimal],
  idmap: ["idmap", String],
  entry_timeout: ["entryTimeout", parseDecimal],
  attr_timeout: ["attrTimeout", parseDecimal],
  negative_timeout: ["negativeTimeout", parseDecimal],
  request_timeout: ["requestTimeout", parseDecimal],
  max_read: ["maxRead", parseSize],
  max_write: ["maxWrite", parseSize],
  read_ahead: ["readAhead", parseSize],
  max_background: ["maxBackground", parseDecimal],
  pool_size: ["poolSize", parseSize],
  handoff: ["handoff", String, oneOf("auto")],
};

/** Splits at commas. A backslash keeps a comma or backslash after it as text. */
export function splitOptions(text: string): string[] {
  const options = text.match(/(?:\\[,\\]|[^,])+/gs) ?? [];
  return options.map((option) => option.replace(/\\([,\\])/g, "$1"));
}

function parseOne(name: string, text: string | undefined): MountOptions | undefined {
  const known = Object.hasOwn(VALUES, name) ? VALUES[name] : undefined;
  if (Object.hasOwn(SWITCHES, name)) {
    if (text === undefined) return SWITCHES[name];
    if (!known) throw new OptionError(`The option ${name} takes no value, but has ${quote(text)}.`);
  }
  if (!known) return undefined;
  const [key, parse, rule = OPTION_RULES[key as keyof MountOptions]] = known;
  const { expected, accepts } = rule;
  if (text === undefined) throw new OptionError(`The option ${name} needs a value: ${expected}.`);
  const value = parse(text);
  if (!accepts(value)) throw new OptionError(`The option ${name} must be ${expected}, not ${quote(text)}.`);
  return { [key]: value };
}

/**
 * Reads `-o` lists; a later option wins. What is no mount option is left for the backend to take or refuse.
 * @throws OptionError for a wrong value.
 */
export function parseOptionLists(lists: readonly string[]): { mount: MountOptions & Placement; backend: OptionTexts } {
  const mount: MountOptions = {};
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

const REMOUNTABLE = ["readOnly", "suid", "dev", "exec", "symfollow", "sync", "atime", "diratime", "lazytime"];

/** Whether an option, such as `ro`, is a flag that can change while mounted. */
export function isRemountable(option: string): boolean {
  return Object.hasOwn(SWITCHES, option) && REMOUNTABLE.some((key) => key in (SWITCHES[option] ?? {}));
}
