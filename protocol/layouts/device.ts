// Structs of device ioctls, io_uring and DAX.
import { Struct } from "typed-struct";

export const BackingMap = new Struct("fuse_backing_map")
  .Int32LE("fd")
  .UInt32LE("flags")
  .BigUInt64LE("padding")
  .compile();

export const SetupmappingIn = new Struct("fuse_setupmapping_in")
  .BigUInt64LE("fh")
  .BigUInt64LE("foffset")
  .BigUInt64LE("len")
  .BigUInt64LE("flags")
  .BigUInt64LE("moffset")
  .compile();

export const RemovemappingIn = new Struct("fuse_removemapping_in").UInt32LE("count").compile();

export const RemovemappingOne = new Struct("fuse_removemapping_one")
  .BigUInt64LE("moffset")
  .BigUInt64LE("len")
  .compile();

export const UringEntInOut = new Struct("fuse_uring_ent_in_out")
  .BigUInt64LE("flags")
  .BigUInt64LE("commit_id")
  .UInt32LE("payload_sz")
  .UInt32LE("padding")
  .BigUInt64LE("reserved")
  .compile();

export const UringReqHeader = new Struct("fuse_uring_req_header")
  .Buffer("in_out", 128)
  .Buffer("op_in", 128)
  .Struct("ring_ent_in_out", UringEntInOut)
  .compile();

export const UringCmdReq = new Struct("fuse_uring_cmd_req")
  .BigUInt64LE("flags")
  .BigUInt64LE("commit_id")
  .UInt16LE("qid")
  .Buffer("padding", 6)
  .compile();
