// Messages that the server sends unasked.
import { Struct } from "typed-struct";

export const NotifyPollWakeupOut = new Struct("fuse_notify_poll_wakeup_out").BigUInt64LE("kh").compile();

export const NotifyInvalInodeOut = new Struct("fuse_notify_inval_inode_out")
  .BigUInt64LE("ino")
  .BigInt64LE("off")
  .BigInt64LE("len")
  .compile();

export const NotifyInvalEntryOut = new Struct("fuse_notify_inval_entry_out")
  .BigUInt64LE("parent")
  .UInt32LE("namelen")
  .UInt32LE("flags")
  .compile();

export const NotifyDeleteOut = new Struct("fuse_notify_delete_out")
  .BigUInt64LE("parent")
  .BigUInt64LE("child")
  .UInt32LE("namelen")
  .UInt32LE("padding")
  .compile();

export const NotifyStoreOut = new Struct("fuse_notify_store_out")
  .BigUInt64LE("nodeid")
  .BigUInt64LE("offset")
  .UInt32LE("size")
  .UInt32LE("padding")
  .compile();

export const NotifyRetrieveOut = new Struct("fuse_notify_retrieve_out")
  .BigUInt64LE("notify_unique")
  .BigUInt64LE("nodeid")
  .BigUInt64LE("offset")
  .UInt32LE("size")
  .UInt32LE("padding")
  .compile();

export const NotifyRetrieveIn = new Struct("fuse_notify_retrieve_in")
  .BigUInt64LE("dummy1")
  .BigUInt64LE("offset")
  .UInt32LE("size")
  .UInt32LE("dummy2")
  .BigUInt64LE("dummy3")
  .BigUInt64LE("dummy4")
  .compile();

export const NotifyPruneOut = new Struct("fuse_notify_prune_out")
  .UInt32LE("count")
  .UInt32LE("padding")
  .BigUInt64LE("spare")
  .compile();
