import { Struct } from "typed-struct";
import { errno } from "../filesystem/errors.ts";
import { check } from "./descriptors.ts";
import { bind } from "./native.ts";
import { bindSyscall } from "./syscall.ts";

// Each acts on the calling thread alone, and returns the id from before, whether or not it worked.
const setfsuid = bind<[uid: number]>("unsigned int setfsuid(unsigned int)");
const setfsgid = bind<[gid: number]>("unsigned int setfsgid(unsigned int)");
const capget = bindSyscall<[header: Uint8Array, sets: Uint8Array]>("capget", "void *, void *");
const capset = bindSyscall<[header: Uint8Array, sets: Uint8Array]>("capset", "void *, void *");

const CapabilityHeader = new Struct("cap_user_header").UInt32LE("version").Int32LE("pid").compile();
const CAPABILITY_VERSION_3 = 0x20080522;
/** Three sets of 64 bits, which are only saved and put back. */
const capabilities = Buffer.alloc(24);
const header = Buffer.alloc(CapabilityHeader.baseSize);
new CapabilityHeader(header).version = CAPABILITY_VERSION_3;

/**
 * Runs synchronous calls so that the files they make belong to `uid` and `gid`. The thread keeps its capabilities.
 * @throws EPERM if it may not take those ids.
 */
export function withFileOwner<Result>(uid: number, gid: number, run: () => Result): Result {
  check(capget(header, capabilities), "capget");
  const ownGid = setfsgid(gid);
  const ownUid = setfsuid(uid);
  try {
    if (setfsgid(gid) !== gid || setfsuid(uid) !== uid) throw errno("EPERM", `cannot act as ${uid}:${gid}`);
    check(capset(header, capabilities), "capset");
    return run();
  } finally {
    setfsuid(ownUid);
    setfsgid(ownGid);
    capset(header, capabilities);
  }
}
