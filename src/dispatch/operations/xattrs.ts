import { CompatSize, InitFlag, SetxattrFlag } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import { GetxattrIn, GetxattrOut, SetxattrIn } from "../../../protocol/layouts/attributes.ts";
import { encodeName } from "../../../protocol/names.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { CAPABILITY_XATTR } from "../../filesystem/modes.ts";
import { isAclName } from "../../filesystem/posix-acl.ts";
import { type Call, type Operation, sendDone } from "../call.ts";
import { checkBytes, checkObject, checkText } from "../messages/index.ts";
import { getAcl, removeAcl, setAcl } from "./acls.ts";

const GETXATTR_IN = offsetsOf(GetxattrIn);
const GETXATTR_OUT = offsetsOf(GetxattrOut);
const SETXATTR_IN = offsetsOf(SetxattrIn);

const XATTR_CREATE = 1;
const XATTR_REPLACE = 2;
/** Linux carries no larger value, and no longer list of names. */
const MAX_XATTR_BYTES = 65_536;

/** A request with no room asks only for the size. */
function sendSized(call: Call, room: number, value: Uint8Array): void {
  if (value.length > MAX_XATTR_BYTES) {
    call.fail(Errno.E2BIG);
  } else if (room === 0) {
    call.session.reply.u32(GETXATTR_OUT.size, value.length);
    call.session.reply.u32(GETXATTR_OUT.padding, 0);
    call.send(GetxattrOut.baseSize);
  } else if (value.length > room) {
    call.fail(Errno.ERANGE);
  } else {
    call.send(0, [value]);
  }
}

function encodeNames({ session }: Call, names: Iterable<string>): Buffer {
  const shown = [...checkObject("the names", names)].filter((name) => session.filesystem.posixAcl || !isAclName(name));
  return encodeName(shown.map((name) => `${checkText("an xattr's name", name)}\0`).join(""));
}

export const xattrOperations = {
  GETXATTR(call, message) {
    const room = message.u32(GETXATTR_IN.size);
    const name = message.string(GetxattrIn.baseSize);
    const request = { inode: call.inode, name, caller: call.caller };
    call.answer(isAclName(name) ? getAcl(call, request) : call.session.handlers.getxattr(request), (_, value) => {
      if (value === undefined || value === null) call.fail(Errno.ENODATA);
      else sendSized(call, room, checkBytes("an xattr's value", value));
    });
  },

  LISTXATTR(call, message) {
    const room = message.u32(GETXATTR_IN.size);
    const listed = call.session.handlers.listxattr({ inode: call.inode, caller: call.caller });
    call.answer(listed, (_, names) => sendSized(call, room, encodeNames(call, names)));
  },

  SETXATTR(call, message) {
    const isExtended = ((call.session.agreement?.flags ?? 0n) & InitFlag.SETXATTR_EXT) !== 0n;
    const nameAt = isExtended ? SetxattrIn.baseSize : CompatSize.SETXATTR_IN_SIZE;
    message.expect(nameAt);
    const killsSetGid = isExtended
      ? (message.u32(SETXATTR_IN.setxattr_flags) & SetxattrFlag.ACL_KILL_SGID) !== 0
      : undefined;
    const flags = message.u32(SETXATTR_IN.flags);
    const request = {
      inode: call.inode,
      name: message.string(nameAt),
      value: message.data(message.after(nameAt), message.u32(SETXATTR_IN.size)),
      mustCreate: (flags & XATTR_CREATE) !== 0,
      mustReplace: (flags & XATTR_REPLACE) !== 0,
      caller: call.caller,
    };
    const { handlers, privileges } = call.session;
    if (request.name === CAPABILITY_XATTR) privileges.capabilitiesSet++;
    call.answerHolding(
      message,
      isAclName(request.name) ? setAcl(call, request, killsSetGid) : handlers.setxattr(request),
      sendDone,
    );
  },

  REMOVEXATTR(call, message) {
    const { session, inode, caller } = call;
    const { handlers, privileges } = session;
    const request = { inode, name: message.string(0), caller };
    if (request.name === CAPABILITY_XATTR && privileges.setId.has(inode)) privileges.lostCapability.add(inode);
    call.answer(isAclName(request.name) ? removeAcl(call, request) : handlers.removexattr(request), sendDone);
  },
} satisfies Record<string, Operation>;
