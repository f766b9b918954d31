// fuse-native turns its options into libfuse's `-o` text in `_fuseOptions`, which programs override to add what it has
// no name for. So the text, and not the object, says how to mount.

import { escapeOption, type MountOptions, parseOptionLists, spelled, splitOptions } from "../options/index.ts";
import type { Options } from "./types.ts";

// biome-ignore format: one name a line would hide the file's code
const FLAGS = [
  "debug", "allowOther", "allowRoot", "autoUnmount", "defaultPermissions", "blkdev", "kernelCache", "autoCache", "noforget",
];
// biome-ignore format: as above
const VALUES = [
  "blksize", "maxRead", "fd", "userId", "fsname", "subtype", "umask", "uid", "gid", "entryTimeout", "attrTimeout",
  "acAttrTimeout", "remember", "modules",
];
const ONLY_IN_TEXT = ["directIo", "useIno", "hardRemove", "syncRead", "maxWrite"];
const ZERO_COUNTS: ReadonlySet<string> = new Set(["umask", "uid", "gid", "entryTimeout", "attrTimeout"]);

/** These tune libfuse, or ask for what is always so. */
// biome-ignore format: as above
const WITHOUT_EFFECT: ReadonlySet<string> = new Set([
  "async_read", "atomic_o_trunc", "congestion_threshold", "group_id", "intr", "intr_signal", "large_read",
  "max_readahead", "no_remote_flock", "no_remote_lock", "no_remote_posix_lock", "no_splice_move", "no_splice_read",
  "no_splice_write", "noauto_cache", "nopath", "readdir_ino", "splice_move", "splice_read", "splice_write",
]);

const KEYS = new Map([...FLAGS, ...VALUES, ...ONLY_IN_TEXT].map((key) => [spelled(key), key]));

/** As `-oallow_other,uid=5`, or "" if there are none. */
export function optionText(options: Options): string {
  const flags = FLAGS.filter((key) => options[key] || (key === "debug" && process.env.DEBUG?.includes("*")));
  const values = VALUES.filter((key) => options[key] || (options[key] === 0 && ZERO_COUNTS.has(key))).map((key) => {
    const value = options[key];
    return `${spelled(key)}=${key === "umask" && typeof value === "number" ? value.toString(8) : escapeOption(String(value))}`;
  });
  const all = [...flags.map(spelled), ...values];
  return all.length > 0 ? `-o${all.join(",")}` : "";
}

/**
 * Sorts the text into fuse-native's options and those that `mount` spells alike, such as `ro`.
 * @throws TypeError or OptionError, naming an option that is unknown or has a wrong value.
 */
export function readOptionText(text: unknown): { options: Options; common: MountOptions } {
  if (typeof text !== "string") throw new TypeError(`_fuseOptions must return a string, such as "-odirect_io".`);
  const options: Options = {};
  const others: string[] = [];
  for (const option of splitOptions(text.replace(/^\s*-o\s*/, ""))) {
    const [name = "", value] = option.split(/=(.*)/s);
    const key = KEYS.get(name);
    if (key) options[key] = value ?? true;
    else if (!WITHOUT_EFFECT.has(name)) others.push(escapeOption(option));
  }
  const { mount, backend } = parseOptionLists(others);
  const [unknown] = Object.keys(backend);
  if (unknown !== undefined) throw new TypeError(`The option ${unknown} from _fuseOptions is unknown.`);
  return { options, common: mount };
}
