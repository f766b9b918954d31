// Requests on open files.
import { Struct } from "typed-struct";

export const FileLock = new Struct("fuse_file_lock")
  .BigUInt64LE("start")
  .BigUInt64LE("end")
  .UInt32LE("type")
  .UInt32LE("pid")
  .compile();

export const OpenIn = new Struct("fuse_open_in").UInt32LE("flags").UInt32LE("open_flags").compile();

export const CreateIn = new Struct("fuse_create_in")
  .UInt32LE("flags")
  .UInt32LE("mode")
  .UInt32LE("umask")
  .UInt32LE("open_flags")
  .compile();

export const OpenOut = new Struct("fuse_open_out")
  .BigUInt64LE("fh")
  .UInt32LE("open_flags")
  .Int32LE("backing_id")
  .compile();

export const ReleaseIn = new Struct("fuse_release_in")
  .BigUInt64LE("fh")
  .UInt32LE("flags")
  .UInt32LE("release_flags")
  .BigUInt64LE("lock_owner")
  .compile();

export const FlushIn = new Struct("fuse_flush_in")
  .BigUInt64LE("fh")
  .UInt32LE("unused")
  .UInt32LE("padding")
  .BigUInt64LE("lock_owner")
  .compile();

export const ReadIn = new Struct("fuse_read_in")
  .BigUInt64LE("fh")
  .BigUInt64LE("offset")
  .UInt32LE("size")
  .UInt32LE("read_flags")
  .BigUInt64LE("lock_owner")
  .UInt32LE("flags")
  .UInt32LE("padding")
  .compile();

export const WriteIn = new Struct("fuse_write_in")
  .BigUInt64LE("fh")
  .BigUInt64LE("offset")
  .UInt32LE("size")
  .UInt32LE("write_flags")
  .BigUInt64LE("lock_owner")
  .UInt32LE("flags")
  .UInt32LE("padding")
  .compile();

export const WriteOut = new Struct("fuse_write_out").UInt32LE("size").UInt32LE("padding").compile();

export const FsyncIn = new Struct("fuse_fsync_in")
  .BigUInt64LE("fh")
  .UInt32LE("fsync_flags")
  .UInt32LE("padding")
  .compile();

export const LkIn = new Struct("fuse_lk_in")
  .BigUInt64LE("fh")
  .BigUInt64LE("owner")
  .Struct("lk", FileLock)
  .UInt32LE("lk_flags")
  .UInt32LE("padding")
  .compile();

export const LkOut = new Struct("fuse_lk_out").Struct("lk", FileLock).compile();

export const BmapIn = new Struct("fuse_bmap_in")
  .BigUInt64LE("block")
  .UInt32LE("blocksize")
  .UInt32LE("padding")
  .compile();

export const BmapOut = new Struct("fuse_bmap_out").BigUInt64LE("block").compile();

export const IoctlIn = new Struct("fuse_ioctl_in")
  .BigUInt64LE("fh")
  .UInt32LE("flags")
  .UInt32LE("cmd")
  .BigUInt64LE("arg")
  .UInt32LE("in_size")
  .UInt32LE("out_size")
  .compile();

export const IoctlIovec = new Struct("fuse_ioctl_iovec").BigUInt64LE("base").BigUInt64LE("len").compile();

export const IoctlOut = new Struct("fuse_ioctl_out")
  .Int32LE("result")
  .UInt32LE("flags")
  .UInt32LE("in_iovs")
  .UInt32LE("out_iovs")
  .compile();

export const PollIn = new Struct("fuse_poll_in")
  .BigUInt64LE("fh")
  .BigUInt64LE("kh")
  .UInt32LE("flags")
  .UInt32LE("events")
  .compile();

export const PollOut = new Struct("fuse_poll_out").UInt32LE("revents").UInt32LE("padding").compile();

export const FallocateIn = new Struct("fuse_fallocate_in")
  .BigUInt64LE("fh")
  .BigUInt64LE("offset")
  .BigUInt64LE("length")
  .UInt32LE("mode")
  .UInt32LE("padding")
  .compile();

export const LseekIn = new Struct("fuse_lseek_in")
  .BigUInt64LE("fh")
  .BigUInt64LE("offset")
  .UInt32LE("whence")
  .UInt32LE("padding")
  .compile();

export const LseekOut = new Struct("fuse_lseek_out").BigUInt64LE("offset").compile();

export const CopyFileRangeIn = new Struct("fuse_copy_file_range_in")
  .BigUInt64LE("fh_in")
  .BigUInt64LE("off_in")
  .BigUInt64LE("nodeid_out")
  .BigUInt64LE("fh_out")
  .BigUInt64LE("off_out")
  .BigUInt64LE("len")
  .BigUInt64LE("flags")
  .compile();

export const CopyFileRangeOut = new Struct("fuse_copy_file_range_out").BigUInt64LE("bytes_copied").compile();
