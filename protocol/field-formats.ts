// How the value of each struct field reads best.

import { ACCESS_MODE_MASK, OpenFlag, RenameFlag } from "./call-flags.ts";
import * as constants from "./constants.ts";
import { initFlags } from "./dialect.ts";
import type { Values } from "./fields.ts";

type Format = (value: number | bigint, struct: Values) => string;

const hex = (value: number | bigint) => `0x${value.toString(16)}`;
const octal: Format = (value) => (value ? `0${value.toString(8)}` : "0");

/** Names joined by `|`, then any other bits in hexadecimal. Of two names for a bit, the first wins. */
function flags(names: Readonly<Record<string, number | bigint>>, none = "0"): (value: number | bigint) => string {
  const bitCount = (mask: bigint) => mask.toString(2).replaceAll("0", "").length;
  // Wider masks go first: O_SYNC holds O_DSYNC, and O_TMPFILE holds O_DIRECTORY.
  const masks = Object.entries(names)
    .map(([name, mask]) => ({ name, mask: BigInt(mask) }))
    .sort((a, b) => bitCount(b.mask) - bitCount(a.mask));
  return (value) => {
    let rest = BigInt(value);
    const words: string[] = [];
    for (const { name, mask } of masks) {
      if (mask === 0n || (rest & mask) !== mask) continue;
      words.push(name);
      rest &= ~mask;
    }
    if (rest !== 0n) words.push(hex(rest));
    return words.join("|") || none;
  };
}

function oneOf(...names: string[]): (value: number | bigint) => string {
  return (value) => names[Number(value)] ?? String(value);
}

const accessMode = oneOf("O_RDONLY", "O_WRONLY", "O_RDWR", "O_ACCMODE");
const otherOpenFlags = flags(OpenFlag, "");
const openFlags: Format = (value) => {
  const mode = Number(value) & ACCESS_MODE_MASK;
  const others = otherOpenFlags(Number(value) - mode);
  return others ? `${accessMode(mode)}|${others}` : accessMode(mode);
};

const initFlagNames = flags(constants.InitFlag);
const allInitFlags: Format = (_, body) => initFlagNames(initFlags({ body }));
const openRequestFlags = flags(constants.OpenRequestFlag);
const ioctlFlags = flags(constants.IoctlFlag);
const cuseFlags = flags(constants.CuseInitFlag);
const pollEvents = flags({
  POLLIN: 0x1,
  POLLPRI: 0x2,
  POLLOUT: 0x4,
  POLLERR: 0x8,
  POLLHUP: 0x10,
  POLLNVAL: 0x20,
  POLLRDNORM: 0x40,
  POLLRDBAND: 0x80,
  POLLWRNORM: 0x100,
  POLLWRBAND: 0x200,
  POLLRDHUP: 0x2000,
});
const END_OF_FILE = 2n ** 63n - 1n;
// The kernel casts signed seconds into these unsigned fields.
const seconds: Format = (value) => String(BigInt.asIntN(64, BigInt(value)));

/** By `struct.field`, or by the field's name alone where it means the same in every struct. */
const formats: Readonly<Record<string, Format>> = {
  mode: octal,
  umask: octal,
  atime: seconds,
  mtime: seconds,
  ctime: seconds,
  owner: hex,
  lock_owner: hex,
  cmd: hex,
  arg: hex,
  sx_flags: hex,
  sx_mask: hex,
  events: pollEvents,
  revents: pollEvents,
  whence: oneOf("SEEK_SET", "SEEK_CUR", "SEEK_END", "SEEK_DATA", "SEEK_HOLE"),
  valid: flags(constants.SetattrFlag),
  getattr_flags: flags(constants.GetattrFlag),
  read_flags: flags(constants.ReadFlag),
  write_flags: flags(constants.WriteFlag),
  release_flags: flags(constants.ReleaseFlag),
  fsync_flags: flags(constants.FsyncFlag),
  lk_flags: flags(constants.LockFlag),
  setxattr_flags: flags(constants.SetxattrFlag),
  "fuse_attr.flags": flags(constants.AttrFlag),
  "fuse_statx.mask": hex,
  "fuse_access_in.mask": flags({ R_OK: 4, W_OK: 2, X_OK: 1 }, "F_OK"),
  "fuse_open_in.flags": openFlags,
  "fuse_create_in.flags": openFlags,
  "fuse_read_in.flags": openFlags,
  "fuse_write_in.flags": openFlags,
  "fuse_release_in.flags": openFlags,
  "fuse_open_in.open_flags": openRequestFlags,
  "fuse_create_in.open_flags": openRequestFlags,
  "fuse_open_out.open_flags": flags(constants.OpenReplyFlag),
  "fuse_rename2_in.flags": flags(RenameFlag),
  "fuse_setxattr_in.flags": flags({ XATTR_CREATE: 1, XATTR_REPLACE: 2 }),
  "fuse_fallocate_in.mode": flags({ KEEP_SIZE: 0x1, PUNCH_HOLE: 0x2, ZERO_RANGE: 0x10 }),
  "fuse_file_lock.type": oneOf("F_RDLCK", "F_WRLCK", "F_UNLCK"),
  "fuse_file_lock.end": (value) => (value === END_OF_FILE ? "EOF" : String(value)),
  "fuse_ioctl_in.flags": ioctlFlags,
  "fuse_ioctl_out.flags": ioctlFlags,
  "fuse_poll_in.flags": flags(constants.PollFlag),
  "fuse_setupmapping_in.flags": flags(constants.SetupmappingFlag),
  "fuse_notify_inval_entry_out.flags": flags(constants.InvalEntryFlag),
  "fuse_init_in.flags": allInitFlags,
  "fuse_init_out.flags": allInitFlags,
  "cuse_init_in.flags": cuseFlags,
  "cuse_init_out.flags": cuseFlags,
};

/** Whether SETATTR changes this field, even to 0. */
function isChanged(path: string, name: string, struct: Values): boolean {
  if (!path.startsWith("fuse_setattr_in.")) return false;
  const bits: Readonly<Record<string, number>> = constants.SetattrFlag;
  return (Number(struct.valid) & (bits[name.toUpperCase()] ?? 0)) !== 0;
}

/** The text for the field at `path` ("struct.field"), or undefined if it is not worth showing. */
export function formatField(path: string, value: number | bigint, struct: Values, always: boolean): string | undefined {
  const name = path.slice(path.indexOf(".") + 1);
  // The names under `flags` cover `flags2`.
  if (name === "flags2" || !(value || always || isChanged(path, name, struct))) return undefined;
  return (formats[path] ?? formats[name] ?? String)(value, struct);
}
