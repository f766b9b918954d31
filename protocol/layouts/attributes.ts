// Attributes of inodes and of the filesystem.
import { Struct } from "typed-struct";

export const Attr = new Struct("fuse_attr")
  .BigUInt64LE("ino")
  .BigUInt64LE("size")
  .BigUInt64LE("blocks")
  .BigUInt64LE("atime")
  .BigUInt64LE("mtime")
  .BigUInt64LE("ctime")
  .UInt32LE("atimensec")
  .UInt32LE("mtimensec")
  .UInt32LE("ctimensec")
  .UInt32LE("mode")
  .UInt32LE("nlink")
  .UInt32LE("uid")
  .UInt32LE("gid")
  .UInt32LE("rdev")
  .UInt32LE("blksize")
  .UInt32LE("flags")
  .compile();

export const SxTime = new Struct("fuse_sx_time")
  .BigInt64LE("tv_sec")
  .UInt32LE("tv_nsec")
  .Int32LE("__reserved")
  .compile();

export const Statx = new Struct("fuse_statx")
  .UInt32LE("mask")
  .UInt32LE("blksize")
  .BigUInt64LE("attributes")
  .UInt32LE("nlink")
  .UInt32LE("uid")
  .UInt32LE("gid")
  .UInt16LE("mode")
  .UInt16LE("__spare0")
  .BigUInt64LE("ino")
  .BigUInt64LE("size")
  .BigUInt64LE("blocks")
  .BigUInt64LE("attributes_mask")
  .Struct("atime", SxTime)
  .Struct("btime", SxTime)
  .Struct("ctime", SxTime)
  .Struct("mtime", SxTime)
  .UInt32LE("rdev_major")
  .UInt32LE("rdev_minor")
  .UInt32LE("dev_major")
  .UInt32LE("dev_minor")
  .Buffer("__spare2", 112)
  .compile();

export const Kstatfs = new Struct("fuse_kstatfs")
  .BigUInt64LE("blocks")
  .BigUInt64LE("bfree")
  .BigUInt64LE("bavail")
  .BigUInt64LE("files")
  .BigUInt64LE("ffree")
  .UInt32LE("bsize")
  .UInt32LE("namelen")
  .UInt32LE("frsize")
  .UInt32LE("padding")
  .Buffer("spare", 24)
  .compile();

export const GetattrIn = new Struct("fuse_getattr_in")
  .UInt32LE("getattr_flags")
  .UInt32LE("dummy")
  .BigUInt64LE("fh")
  .compile();

export const AttrOut = new Struct("fuse_attr_out")
  .BigUInt64LE("attr_valid")
  .UInt32LE("attr_valid_nsec")
  .UInt32LE("dummy")
  .Struct("attr", Attr)
  .compile();

export const StatxIn = new Struct("fuse_statx_in")
  .UInt32LE("getattr_flags")
  .UInt32LE("reserved")
  .BigUInt64LE("fh")
  .UInt32LE("sx_flags")
  .UInt32LE("sx_mask")
  .compile();

export const StatxOut = new Struct("fuse_statx_out")
  .BigUInt64LE("attr_valid")
  .UInt32LE("attr_valid_nsec")
  .UInt32LE("flags")
  .Buffer("spare", 16)
  .Struct("stat", Statx)
  .compile();

export const SetattrIn = new Struct("fuse_setattr_in")
  .UInt32LE("valid")
  .UInt32LE("padding")
  .BigUInt64LE("fh")
  .BigUInt64LE("size")
  .BigUInt64LE("lock_owner")
  .BigUInt64LE("atime")
  .BigUInt64LE("mtime")
  .BigUInt64LE("ctime")
  .UInt32LE("atimensec")
  .UInt32LE("mtimensec")
  .UInt32LE("ctimensec")
  .UInt32LE("mode")
  .UInt32LE("unused4")
  .UInt32LE("uid")
  .UInt32LE("gid")
  .UInt32LE("unused5")
  .compile();

export const StatfsOut = new Struct("fuse_statfs_out").Struct("st", Kstatfs).compile();

export const SetxattrIn = new Struct("fuse_setxattr_in")
  .UInt32LE("size")
  .UInt32LE("flags")
  .UInt32LE("setxattr_flags")
  .UInt32LE("padding")
  .compile();

export const GetxattrIn = new Struct("fuse_getxattr_in").UInt32LE("size").UInt32LE("padding").compile();

export const GetxattrOut = new Struct("fuse_getxattr_out").UInt32LE("size").UInt32LE("padding").compile();

export const AccessIn = new Struct("fuse_access_in").UInt32LE("mask").UInt32LE("padding").compile();
