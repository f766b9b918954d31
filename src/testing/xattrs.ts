import { nameLength } from "../../protocol/names.ts";
import { FileType } from "../filesystem/attributes.ts";
import { isAclName } from "../filesystem/posix-acl.ts";
import { CallError } from "./errors.ts";
import type { Inode } from "./inodes.ts";
import { declinedAs } from "./names.ts";
import { Access, type Syscall } from "./syscall.ts";

export interface XattrOptions {
  /** Fail with EEXIST if the attribute exists. */
  readonly mustCreate?: boolean | undefined;
  /** Fail with ENODATA unless it exists. */
  readonly mustReplace?: boolean | undefined;
}

const MAX_NAME_BYTES = 255;
const MAX_VALUE_BYTES = 65_536;
const unsupported = declinedAs("EOPNOTSUPP");

function permit(call: Syscall, inode: Inode, name: string, mask: number): void {
  if (name === "" || nameLength(name) > MAX_NAME_BYTES) {
    throw new CallError("ERANGE", `an attribute's name has 1 to ${MAX_NAME_BYTES} bytes`);
  }
  const holdsUserAttributes = inode.isDirectory || inode.type === FileType.file;
  if ((name.startsWith("user.") && !holdsUserAttributes) || (name.startsWith("trusted.") && call.uid !== 0)) {
    throw new CallError(mask === Access.write ? "EPERM" : "ENODATA", "the attribute's namespace is closed here");
  }
  if (isAclName(name) && mask === Access.write && !call.owns(inode)) {
    throw new CallError("EPERM", "only the owner may change an ACL");
  }
  if (!name.startsWith("security.") && !name.startsWith("system.")) call.permit(inode, mask);
}

export async function getxattr(call: Syscall, inode: Inode, name: string): Promise<Buffer> {
  permit(call, inode, name, Access.read);
  const reply = await call
    .send(inode, { operation: "GETXATTR", name, body: { size: MAX_VALUE_BYTES } })
    .catch(unsupported);
  return Buffer.from("data" in reply ? reply.data : []);
}

export async function listxattr(call: Syscall, inode: Inode): Promise<string[]> {
  const reply = await call.send(inode, { operation: "LISTXATTR", body: { size: MAX_VALUE_BYTES } }).catch(unsupported);
  return "names" in reply ? reply.names : [];
}

export async function setxattr(call: Syscall, inode: Inode, name: string, data: Uint8Array, options: XattrOptions) {
  if (data.length > MAX_VALUE_BYTES) throw new CallError("E2BIG", `a value has at most ${MAX_VALUE_BYTES} bytes`);
  permit(call, inode, name, Access.write);
  const flags = (options.mustCreate ? 1 : 0) | (options.mustReplace ? 2 : 0);
  await call
    .locked([inode], () => call.send(inode, { operation: "SETXATTR", name, data, body: { flags } }))
    .catch(unsupported);
}

export async function removexattr(call: Syscall, inode: Inode, name: string): Promise<void> {
  permit(call, inode, name, Access.write);
  await call.locked([inode], () => call.send(inode, { operation: "REMOVEXATTR", name })).catch(unsupported);
}
