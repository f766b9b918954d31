// Calls on a descriptor of a mount namespace, such as that of /proc/PID/ns/mnt.
import { Struct } from "typed-struct";
import { check, ioctl } from "../descriptors.ts";
import { bind } from "../native.ts";

const NamespaceInfo = new Struct("mnt_ns_info").UInt32LE("size").UInt32LE("nr_mounts").BigUInt64LE("id").compile();
const NS_MNT_GET = { info: 0x8010b70a, next: 0x8010b70b, previous: 0x8010b70c };
const CLONE_FS = 0x200;
const CLONE_NEWNS = 0x20000;

const unshare = bind<[flags: number]>("int unshare(int)");
const setns = bind<[fd: number, type: number]>("int setns(int, int)");

/** The id that listmount knows a namespace by. Undefined before Linux 6.12. */
export function namespaceId(fd: number): bigint | undefined {
  const info = Buffer.alloc(NamespaceInfo.baseSize);
  return ioctl(fd, NS_MNT_GET.info, info) < 0 ? undefined : new NamespaceInfo(info).id;
}

/** A new descriptor for the neighbouring namespace. Undefined at the end, and where the kernel will not tell. */
export function neighbourNamespace(fd: number, direction: "next" | "previous"): number | undefined {
  const neighbour = ioctl(fd, NS_MNT_GET[direction], Buffer.alloc(NamespaceInfo.baseSize));
  return neighbour < 0 ? undefined : neighbour;
}

/** Moves the calling thread alone, and leaves it in the root directory. */
export function enterMountNamespace(fd: number): void {
  check(unshare(CLONE_FS), "unshare");
  check(setns(fd, CLONE_NEWNS), "setns");
}
