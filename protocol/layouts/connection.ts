// Framing, negotiation and request extensions.
import { Struct } from "typed-struct";

export const ForgetIn = new Struct("fuse_forget_in").BigUInt64LE("nlookup").compile();

export const ForgetOne = new Struct("fuse_forget_one").BigUInt64LE("nodeid").BigUInt64LE("nlookup").compile();

export const BatchForgetIn = new Struct("fuse_batch_forget_in").UInt32LE("count").UInt32LE("dummy").compile();

export const InitIn = new Struct("fuse_init_in")
  .UInt32LE("major")
  .UInt32LE("minor")
  .UInt32LE("max_readahead")
  .UInt32LE("flags")
  .UInt32LE("flags2")
  .Buffer("unused", 44)
  .compile();

export const InitOut = new Struct("fuse_init_out")
  .UInt32LE("major")
  .UInt32LE("minor")
  .UInt32LE("max_readahead")
  .UInt32LE("flags")
  .UInt16LE("max_background")
  .UInt16LE("congestion_threshold")
  .UInt32LE("max_write")
  .UInt32LE("time_gran")
  .UInt16LE("max_pages")
  .UInt16LE("map_alignment")
  .UInt32LE("flags2")
  .UInt32LE("max_stack_depth")
  .UInt16LE("request_timeout")
  .Buffer("unused", 22)
  .compile();

export const CuseInitIn = new Struct("cuse_init_in")
  .UInt32LE("major")
  .UInt32LE("minor")
  .UInt32LE("unused")
  .UInt32LE("flags")
  .compile();

export const CuseInitOut = new Struct("cuse_init_out")
  .UInt32LE("major")
  .UInt32LE("minor")
  .UInt32LE("unused")
  .UInt32LE("flags")
  .UInt32LE("max_read")
  .UInt32LE("max_write")
  .UInt32LE("dev_major")
  .UInt32LE("dev_minor")
  .Buffer("spare", 40)
  .compile();

export const InterruptIn = new Struct("fuse_interrupt_in").BigUInt64LE("unique").compile();

export const InHeader = new Struct("fuse_in_header")
  .UInt32LE("len")
  .UInt32LE("opcode")
  .BigUInt64LE("unique")
  .BigUInt64LE("nodeid")
  .UInt32LE("uid")
  .UInt32LE("gid")
  .UInt32LE("pid")
  .UInt16LE("total_extlen")
  .UInt16LE("padding")
  .compile();

export const OutHeader = new Struct("fuse_out_header").UInt32LE("len").Int32LE("error").BigUInt64LE("unique").compile();

export const SyncfsIn = new Struct("fuse_syncfs_in").BigUInt64LE("padding").compile();

export const Secctx = new Struct("fuse_secctx").UInt32LE("size").UInt32LE("padding").compile();

export const SecctxHeader = new Struct("fuse_secctx_header").UInt32LE("size").UInt32LE("nr_secctx").compile();

export const ExtHeader = new Struct("fuse_ext_header").UInt32LE("size").UInt32LE("type").compile();

/** Followed by the variable-length `groups`. */
export const SuppGroups = new Struct("fuse_supp_groups").UInt32LE("nr_groups").compile();
