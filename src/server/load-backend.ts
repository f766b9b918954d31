import { totalmem } from "node:os";
import { quote } from "../../protocol/names.ts";
import type { S3Options } from "../backends/s3/options.ts";
import type { Filesystem } from "../filesystem/filesystem.ts";
import { type OptionTexts, parseDecimal, parseOptionLists, parseSize } from "./option-text.ts";
import { OptionError } from "./options.ts";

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

function suggestionFor(name: string): string {
  const option = mountOptionLike(name);
  return option && option !== name ? ` Did you mean ${option}?` : "";
}

/** @throws OptionError naming the first option that is not among `known`. */
function refuseUnknown(backend: string, options: OptionTexts, known: readonly string[]): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown === undefined) return;
  const own = known.length > 0 ? ` The ${backend} backend also takes ${known.join(", ")}.` : "";
  throw new OptionError(
    `Unknown option ${quote(unknown)}. "fusewire mount --help" lists the mount options.${own}${suggestionFor(unknown)}`,
  );
}

function numberOption(
  options: OptionTexts,
  name: string,
  example: string,
  parse: (text: string) => number,
  accepts = Number.isSafeInteger,
): number | undefined {
  const text = options[name];
  if (text === undefined) return undefined;
  const value = text === true ? Number.NaN : parse(text);
  if (!accepts(value)) throw new OptionError(`The option ${name} needs a value such as ${name}=${example}.`);
  return value;
}

function switchOption(options: OptionTexts, name: string): true | undefined {
  const text = options[name];
  if (typeof text === "string") throw new OptionError(`The option ${name} takes no value.`);
  return text;
}

const parseInteger = (text: string) => (/^\d+$/.test(text) ? Number(text) : Number.NaN);
const parseOctal = (text: string) => (/^[0-7]+$/.test(text) ? Number.parseInt(text, 8) : Number.NaN);
const parseMemorySize = (text: string) =>
  text.endsWith("%") ? Math.floor((totalmem() * parseInteger(text.slice(0, -1))) / 100) : parseSize(text);

async function loadMemory(texts: OptionTexts): Promise<Filesystem> {
  refuseUnknown("memory", texts, ["size", "nr_inodes", "mode", "uid", "gid"]);
  const options = {
    size: numberOption(texts, "size", "512M", parseMemorySize),
    maxInodes: numberOption(texts, "nr_inodes", "100k", parseSize),
    mode: numberOption(texts, "mode", "1777", parseOctal),
    uid: numberOption(texts, "uid", "1000", parseInteger),
    gid: numberOption(texts, "gid", "1000", parseInteger),
  };
  return (await import("../backends/memory/index.ts")).memory(options);
}

async function loadHello(texts: OptionTexts): Promise<Filesystem> {
  refuseUnknown("hello", texts, []);
  return (await import("../backends/hello.ts")).hello();
}

async function loadMirror(directory: string, texts: OptionTexts): Promise<Filesystem> {
  refuseUnknown("mirror", texts, ["locks", "exclusive"]);
  if (directory === "") throw new OptionError("The mirror backend needs a directory, as in mirror:/srv/data.");
  const options = { locks: switchOption(texts, "locks"), exclusive: switchOption(texts, "exclusive") };
  return (await import("../backends/mirror/index.ts")).mirror(directory, options);
}

function pathOption(options: OptionTexts, name: string): string | undefined {
  const text = options[name];
  if (text === true || text === "") throw new OptionError(`The option ${name} needs a directory, as in ${name}=DIR.`);
  return text;
}

const withColons = (path: string) => path.replaceAll("\\:", ":");

/** Splits at colons. A backslash keeps one as text. */
export function splitPaths(list: string): string[] {
  return list.split(/(?<!\\):/).map(withColons);
}

async function loadOverlay(texts: OptionTexts): Promise<Filesystem> {
  refuseUnknown("overlay", texts, ["lowerdir", "upperdir", "workdir", "exclusive"]);
  const lowerdir = pathOption(texts, "lowerdir");
  const lower = lowerdir === undefined ? undefined : splitPaths(lowerdir);
  const [upper, work] = ["upperdir", "workdir"]
    .map((name) => pathOption(texts, name))
    .map((path) => path && withColons(path));
  if (!lower) throw new OptionError("The overlay backend needs its directories, as in -o lowerdir=A:B,upperdir=U.");
  if (lower.includes(""))
    throw new OptionError("The option lowerdir has an empty path. Write a colon in a name as \\:.");
  const { overlay } = await import("../backends/overlay/index.ts");
  try {
    return overlay({ lower, upper, work, exclusive: switchOption(texts, "exclusive") });
  } catch (error) {
    throw error instanceof TypeError ? new OptionError(error.message) : error;
  }
}

function textOption(options: OptionTexts, name: string, example: string): string | undefined {
  const text = options[name];
  if (text === true || text === "")
    throw new OptionError(`The option ${name} needs a value such as ${name}=${example}.`);
  return text;
}

async function loadS3(url: string, texts: OptionTexts): Promise<Filesystem> {
  const options = {
    endpoint: textOption(texts, "endpoint", "https://s3.example.com"),
    region: textOption(texts, "region", "eu-west-1"),
    profile: textOption(texts, "profile", "work"),
    anonymous: switchOption(texts, "anonymous"),
    addressing: textOption(texts, "addressing", "path") as S3Options["addressing"],
    upload: textOption(texts, "upload", "background") as S3Options["upload"],
    staging: pathOption(texts, "staging"),
    metadata: switchOption(texts, "metadata"),
    listingTimeout: numberOption(texts, "listing_timeout", "5", parseDecimal, Number.isFinite),
    prefetch: numberOption(texts, "prefetch", "64M", parseSize),
    concurrency: numberOption(texts, "concurrency", "32", parseInteger),
    retryTimeout: numberOption(texts, "retry_timeout", "60", parseDecimal, Number.isFinite),
    stallTimeout: numberOption(texts, "stall_timeout", "30", parseDecimal, Number.isFinite),
    fileMode: numberOption(texts, "file_mode", "644", parseOctal),
    directoryMode: numberOption(texts, "directory_mode", "755", parseOctal),
    uid: numberOption(texts, "uid", "1000", parseInteger),
    gid: numberOption(texts, "gid", "1000", parseInteger),
  } satisfies Record<Exclude<keyof S3Options, "credentials" | "log">, unknown>;
  const spelled = (name: string) => name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
  refuseUnknown("s3", texts, Object.keys(options).map(spelled));
  return (await import("../backends/s3/index.ts")).s3(url, options);
}

const MIRROR = /^mirror(?::|$)/;
const S3 = /^s3(?::|$)/i;

/** Whether a backend's name is the path of a module, rather than one of ours. */
export function isModule(backend: string): boolean {
  return !MIRROR.test(backend) && !S3.test(backend) && /\/|\.[cm]?[jt]sx?$/.test(backend);
}

/**
 * Makes the filesystem that a command line names.
 * @throws OptionError for an unknown backend, or an option that it does not take.
 */
export async function loadBackend(backend: string, options: OptionTexts): Promise<Filesystem> {
  if (backend === "memory") return loadMemory(options);
  if (backend === "hello") return loadHello(options);
  if (backend === "overlay") return loadOverlay(options);
  if (MIRROR.test(backend)) return loadMirror(backend.replace(MIRROR, ""), options);
  if (S3.test(backend)) return loadS3(backend, options);
  if (!isModule(backend)) {
    throw new OptionError(
      `Unknown backend ${quote(backend)}. Give memory, hello, mirror:DIR, overlay, s3://BUCKET, or a module such as ./my-fs.ts.`,
    );
  }
  const { loadModule, modulePath } = await import("./load-module.ts");
  return loadModule(modulePath(backend), options).catch((error: unknown) => {
    const [first = ""] = Object.keys(options);
    const isRefusal = error instanceof OptionError && error.message.startsWith(`Unknown option ${quote(first)}`);
    throw isRefusal ? new OptionError(error.message + suggestionFor(first)) : error;
  });
}
