// Directory entries and the requests that change them.
import { Struct } from "typed-struct";
import { Attr } from "./attributes.ts";

export const EntryOut = new Struct("fuse_entry_out")
  .BigUInt64LE("nodeid")
  .BigUInt64LE("generation")
  .BigUInt64LE("entry_valid")
  .BigUInt64LE("attr_valid")
  .UInt32LE("entry_valid_nsec")
  .UInt32LE("attr_valid_nsec")
  .Struct("attr", Attr)
  .compile();

export const MknodIn = new Struct("fuse_mknod_in")
  .UInt32LE("mode")
  .UInt32LE("rdev")
  .UInt32LE("umask")
  .UInt32LE("padding")
  .compile();

export const MkdirIn = new Struct("fuse_mkdir_in").UInt32LE("mode").UInt32LE("umask").compile();

export const RenameIn = new Struct("fuse_rename_in").BigUInt64LE("newdir").compile();

export const Rename2In = new Struct("fuse_rename2_in")
  .BigUInt64LE("newdir")
  .UInt32LE("flags")
  .UInt32LE("padding")
  .compile();

export const LinkIn = new Struct("fuse_link_in").BigUInt64LE("oldnodeid").compile();

/** Followed by the variable-length `name`. */
export const Dirent = new Struct("fuse_dirent")
  .BigUInt64LE("ino")
  .BigUInt64LE("off")
  .UInt32LE("namelen")
  .UInt32LE("type")
  .compile();

export const Direntplus = new Struct("fuse_direntplus")
  .Struct("entry_out", EntryOut)
  .Struct("dirent", Dirent)
  .compile();
