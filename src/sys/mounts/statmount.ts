// listmount(2) and statmount(2). Neither waits on a filesystem. A failure is thrown with its errno.
import { Struct } from "typed-struct";
import { Errno } from "../../../protocol/errno.ts";
import { decodeName } from "../../../protocol/names.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { check } from "../descriptors.ts";
import { bind } from "../native.ts";

// The same on every architecture.
const SYS_STATMOUNT = 457;
const SYS_LISTMOUNT = 458;

const MountRequest = new Struct("mnt_id_req")
  .UInt32LE("size")
  .UInt32LE("spare")
  .BigUInt64LE("mnt_id")
  .BigUInt64LE("param")
  .BigUInt64LE("mnt_ns_id")
  .compile();

const Statmount = new Struct("statmount")
  .UInt32LE("size")
  .UInt32LE("mnt_opts")
  .BigUInt64LE("mask")
  .UInt32LE("sb_dev_major")
  .UInt32LE("sb_dev_minor")
  .BigUInt64LE("sb_magic")
  .UInt32LE("sb_flags")
  .UInt32LE("fs_type")
  .BigUInt64LE("mnt_id")
  .BigUInt64LE("mnt_parent_id")
  .UInt32LE("mnt_id_old")
  .UInt32LE("mnt_parent_id_old")
  .BigUInt64LE("mnt_attr")
  .BigUInt64LE("mnt_propagation")
  .BigUInt64LE("mnt_peer_group")
  .BigUInt64LE("mnt_master")
  .BigUInt64LE("propagate_from")
  .UInt32LE("mnt_root")
  .UInt32LE("mnt_point")
  .BigUInt64LE("mnt_ns_id")
  .UInt32LE("fs_subtype")
  .UInt32LE("sb_source")
  .Buffer("later_fields", 384)
  .compile();

const REQUEST = offsetsOf(MountRequest);
const AT = offsetsOf(Statmount);

const Want = {
  SB_BASIC: 0x1,
  MNT_BASIC: 0x2,
  PROPAGATE_FROM: 0x4,
  MNT_ROOT: 0x8,
  MNT_POINT: 0x10,
  FS_TYPE: 0x20,
  MNT_OPTS: 0x80,
  FS_SUBTYPE: 0x100,
  SB_SOURCE: 0x200,
};
const EVERYTHING = BigInt(Object.values(Want).reduce((all, bit) => all | bit));
const LSMT_ROOT = 2n ** 64n - 1n;
const IDS_PER_PAGE = 1024;

const syscall = bind<[number: number, request: Uint8Array, into: Uint8Array, size: number, flags: number]>(
  "long syscall(long, void *, void *, size_t, long)",
);
const request = Buffer.alloc(MountRequest.baseSize);
request.writeUInt32LE(request.length, REQUEST.size);
let reply = Buffer.alloc(4096);

function ask(number: number, id: bigint, parameter: bigint, namespace: bigint, into: Buffer, size: number): number {
  request.writeBigUInt64LE(id, REQUEST.mnt_id);
  request.writeBigUInt64LE(parameter, REQUEST.param);
  request.writeBigUInt64LE(namespace, REQUEST.mnt_ns_id);
  return syscall(number, request, into, size, 0);
}

/** The unique id of each mount in a namespace, oldest first. The namespace 0 is the caller's. */
export function* listmount(namespace: bigint): Generator<bigint> {
  const page = new BigUint64Array(IDS_PER_PAGE);
  const bytes = Buffer.from(page.buffer);
  for (let last: bigint | undefined = 0n; last !== undefined; ) {
    const count: number = check(ask(SYS_LISTMOUNT, LSMT_ROOT, last, namespace, bytes, page.length), "listmount");
    yield* page.subarray(0, count);
    last = count === page.length ? page.at(-1) : undefined;
  }
}

/** The low half of a field, which is all that any of those read here uses. */
const u32 = (at: number) => reply.readUInt32LE(at);

function text(wanted: number, at: number): string {
  if (!(u32(AT.mask) & wanted)) return "";
  const start = Statmount.baseSize + u32(at);
  return decodeName(reply, start, reply.indexOf(0, start));
}

function readReply() {
  return {
    id: u32(AT.mnt_id_old),
    parentId: u32(AT.mnt_parent_id_old),
    device: `${u32(AT.sb_dev_major)}:${u32(AT.sb_dev_minor)}`,
    superFlags: u32(AT.sb_flags),
    attributes: u32(AT.mnt_attr),
    propagation: u32(AT.mnt_propagation),
    peerGroup: u32(AT.mnt_peer_group),
    master: u32(AT.mnt_master),
    propagateFrom: u32(AT.propagate_from),
    root: text(Want.MNT_ROOT, AT.mnt_root),
    target: text(Want.MNT_POINT, AT.mnt_point),
    type: text(Want.FS_TYPE, AT.fs_type),
    subtype: text(Want.FS_SUBTYPE, AT.fs_subtype),
    source: text(Want.SB_SOURCE, AT.sb_source),
    superOptions: text(Want.MNT_OPTS, AT.mnt_opts),
  };
}

/** A text that the kernel does not give is empty, and a group that the mount is not in is 0. */
export type MountStatus = ReturnType<typeof readReply>;

/** Undefined if the mount has gone. */
export function statmount(id: bigint, namespace: bigint): MountStatus | undefined {
  for (;;) {
    const result = ask(SYS_STATMOUNT, id, EVERYTHING, namespace, reply, reply.length);
    if (result === -Errno.ENOENT) return undefined;
    if (result !== -Errno.EOVERFLOW) {
      check(result, "statmount");
      return readReply();
    }
    reply = Buffer.alloc(reply.length * 2);
  }
}
