// The AWS tools' files ~/.aws/config and ~/.aws/credentials. They hold secrets, so no message quotes a line.
import { closeSync, openSync, readSync } from "node:fs";
import { homedir } from "node:os";
import { resolve } from "node:path";
import { quote } from "../../../protocol/names.ts";
import { OptionError } from "../../options/index.ts";

/** By name in lower case. One that is indented under `s3 =` is named as `s3.endpoint_url`. */
type Section = Map<string, string>;

export interface ProfileSource {
  readonly name: string;
  /** Whether the user named it, so that it must exist. */
  readonly isChosen: boolean;
  readonly config: string;
  readonly credentials: string;
}

const MOST_BYTES = 1 << 20;
const DEFAULT_FILES = { config: "~/.aws/config", credentials: "~/.aws/credentials" };

const located = (path: string) => resolve(path.replace(/^~(?=\/)/, homedir));
const unquoted = (text: string) => text.replace(/^(["'])(.*)\1$/, "$2");

export function profileSource(given: string | undefined, environment: NodeJS.ProcessEnv): ProfileSource {
  const name = given || environment.AWS_PROFILE || environment.AWS_DEFAULT_PROFILE || "default";
  return {
    name,
    isChosen: name !== "default",
    config: located(environment.AWS_CONFIG_FILE || DEFAULT_FILES.config),
    credentials: located(environment.AWS_SHARED_CREDENTIALS_FILE || DEFAULT_FILES.credentials),
  };
}

function readStart(path: string): Buffer {
  const bytes = Buffer.alloc(MOST_BYTES + 1);
  const fd = openSync(path, "r");
  try {
    let length = 0;
    for (let count = 1; count > 0; length += count) count = readSync(fd, bytes, length, bytes.length - length, null);
    return bytes.subarray(0, length);
  } finally {
    closeSync(fd);
  }
}

function textOf(path: string): string {
  let bytes: Buffer;
  try {
    bytes = readStart(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    // After a change of user, HOME is often still somebody else's.
    const isForeign = code === "EACCES" && Object.values(DEFAULT_FILES).map(located).includes(path);
    if (code === "ENOENT" || code === "ENOTDIR" || isForeign) return "";
    throw new OptionError(`Cannot read the AWS profiles in ${path}: ${code}.`);
  }
  if (bytes.length > MOST_BYTES) throw new OptionError(`${path} is over 1 MiB, so it is no file of AWS profiles.`);
  // PowerShell writes UTF-16.
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[bytes.toString("hex", 0, 2)];
  return new TextDecoder(encoding).decode(bytes);
}

function sectionsOf(path: string): Map<string, Section> {
  const sections = new Map<string, Section>();
  let section: Section | undefined;
  let outer: { name: string; indent: number; isGroup: boolean } | undefined;
  for (const [index, whole] of textOf(path)
    .split(/\r\n?|\n/)
    .entries()) {
    const line = whole.replace(/(^|[\s\]])[#;].*/s, "$1").trim();
    if (line === "") continue;
    if (line.startsWith("[") && line.endsWith("]")) {
      const title = line.slice(1, -1).trim().split(/\s+/).join(" ");
      const key = title.replace(/["'].*/, unquoted);
      section = sections.get(key) ?? new Map();
      sections.set(key, section);
      outer = undefined;
      continue;
    }
    const indent = whole.search(/\S/);
    const above = outer && indent > outer.indent ? outer : undefined;
    const [, spelled, rest = ""] = /^([\w.-]+)\s*[=:](.*)$/s.exec(line) ?? [];
    // The rest of a value that has several lines, as none of ours does.
    if (spelled === undefined && above) continue;
    if (spelled === undefined || !section) {
      const expected = section ? '"name = value"' : 'a heading such as "[default]"';
      throw new OptionError(`Line ${index + 1} of ${path} must be ${expected}, or a comment after "#".`);
    }
    const [name, value] = [spelled.toLowerCase(), unquoted(rest.trim())];
    if (value !== "") section.set(above?.isGroup ? `${above.name}.${name}` : name, value);
    if (!above?.isGroup) outer = { name, indent, isGroup: value === "" };
  }
  return sections;
}

/**
 * A profile's settings from both files, with those of the `services` section that it names.
 * @throws OptionError if a file is unreadable or malformed, or a chosen profile is in neither.
 */
export function readProfile({ name, isChosen, config, credentials }: ProfileSource): ReadonlyMap<string, string> {
  const configured = sectionsOf(config);
  const found = [configured, sectionsOf(credentials)]
    .flatMap((sections) => [sections.get(name), sections.get(`profile ${name}`)])
    .filter((section) => section !== undefined);
  if (isChosen && found.length === 0) {
    throw new OptionError(`The AWS profile ${quote(name)} is in neither ${config} nor ${credentials}.`);
  }
  const settings = new Map(found.flatMap((section) => [...section]));
  const services = settings.get("services");
  if (services === undefined) return settings;
  const shared = configured.get(`services ${services}`);
  if (!shared) throw new OptionError(`${config} lacks [services ${services}], which the profile ${quote(name)} names.`);
  return new Map([...settings, ...shared]);
}
