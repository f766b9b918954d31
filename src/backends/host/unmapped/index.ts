// In a user namespace, the kernel refuses every change to a FUSE file whose owner or group has no mapping, before it
// asks us. So such a file is shown with this user's ids, and we see to it that nothing else comes of the disguise.
import { NO_CHANGES, ROOT_INODE } from "../../../filesystem/attributes.ts";
import { type Awaitable, andThen } from "../../../filesystem/awaitable.ts";
import { errno, unlessFailing } from "../../../filesystem/errors.ts";
import type { Filesystem, RequestOf } from "../../../filesystem/filesystem.ts";
import { handlersOf } from "../../../filesystem/handlers.ts";
import {
  ACCESS_ACL,
  aclWithMode,
  decodeAcl,
  encodeAcl,
  isAclName,
  isExtended,
  modeWithAcl,
} from "../../../filesystem/posix-acl.ts";
import type { Caller, InodeRequest } from "../../../filesystem/requests.ts";
import { type Intercepted, wrap } from "../../../filesystem/wrap.ts";
import type { Stat } from "../../../sys/stat.ts";
import { statOf } from "../attributes.ts";
import { readXattr } from "../xattrs.ts";
import { hasUnmappedEntries, mappedPartOf } from "./acl.ts";
import { checkRequest, type Finder } from "./checks.ts";
import { Disguises, type Reach } from "./disguises.ts";
import { idViews, lacksSomeIds } from "./ids.ts";

/**
 * Lets the user of a namespace that lacks some ids do with host files what they may do outside it, and no more.
 * Elsewhere it returns the filesystem itself. Its handlers must give a fresh `Stat` for attributes, and `lookup` must
 * not wait.
 */
export function withUnmappedIds(filesystem: Filesystem, reach: Reach): Filesystem {
  if (!lacksSomeIds()) return filesystem;
  const inner = handlersOf(filesystem);
  const disguises = new Disguises(reach);
  const statNow = ({ inode, caller }: InodeRequest) => reach(inode, caller, (fd, stat) => stat ?? statOf(fd));
  const enter = (entry: unknown, parent: number, caller: Caller) =>
    entry && disguises.apply(entry as Stat, (entry as Stat).inode, caller, parent);

  const finderFor = (caller: Caller): Finder => ({
    byInode: (inode) => disguises.foreign(inode, caller),
    byName(parent, name) {
      const entry = enter(inner.lookup({ parent, name, caller }), parent, caller) as Stat | undefined;
      return entry && disguises.foreign(entry.inode, caller);
    },
  });
  // Without `defaultPermissions`, the kernel may use the root before it has asked about it.
  const caller = { uid: 0, gid: 0, pid: 0, signal: new AbortController().signal };
  disguises.apply(statNow({ inode: ROOT_INODE, caller }), ROOT_INODE, caller);

  /** `sed -i` and `cp -p` hand back the owner and group that they were shown. chgrp(1) names a group alone. */
  function keepingHiddenGroup(request: RequestOf<"setattr">): RequestOf<"setattr"> {
    const { overflow, isAmbiguous } = idViews().groups;
    const shown = isAmbiguous ? overflow : process.getegid?.();
    if (request.uid === undefined || request.gid !== shown || statNow(request).gid !== overflow) return request;
    return { ...request, gid: undefined };
  }

  /** An ACL that was read without its unmapped entries must not replace the one that has them. */
  function setAcl(request: RequestOf<"setxattr">): unknown {
    const { inode, name, value, caller } = request;
    const wanted = decodeAcl(value);
    const stored = decodeAcl(unlessFailing(() => reach(inode, caller, (fd) => readXattr(fd, name))) ?? Buffer.of());
    if (!hasUnmappedEntries(stored) || !isExtended(wanted)) return inner.setxattr(request);
    const shown = mappedPartOf(stored);
    if (value.equals(encodeAcl(shown))) return;
    const mode = modeWithAcl(statNow(request).mode & 0o7777, wanted);
    if (name !== ACCESS_ACL || !value.equals(encodeAcl(aclWithMode(shown, mode)))) {
      throw errno("EINVAL", "the ACL has entries for ids outside this namespace, which would be lost");
    }
    return inner.setattr({ ...NO_CHANGES, handle: undefined, inode, caller, mode });
  }

  function show({ operation, request }: Intercepted, result: unknown): unknown {
    switch (operation) {
      case "getattr":
      case "statx":
      case "setattr":
        return disguises.apply(result as Stat, request.inode, request.caller);
      case "lookup":
      case "mknod":
      case "mkdir":
      case "symlink":
      case "link":
        return enter(result, request.parent, request.caller);
      case "create":
      case "tmpfile":
        enter((result as { entry: Stat }).entry, request.parent, request.caller);
        return result;
      case "readdirplus":
        return (result as unknown[]).map((entry) => enter(entry, request.inode, request.caller));
      case "getxattr":
        return result && isAclName(request.name) ? encodeAcl(mappedPartOf(decodeAcl(result as Buffer))) : result;
      default:
        return result;
    }
  }

  return {
    ...wrap(filesystem, (call, next) => {
      checkRequest(finderFor(call.request.caller), call);
      if (call.operation === "setxattr" && isAclName(call.request.name)) return setAcl(call.request);
      const result: Awaitable<unknown> = call.operation === "setattr" ? next(keepingHiddenGroup(call.request)) : next();
      return andThen(result, (value) => show(call, value));
    }),

    forget(request) {
      disguises.forget(request.inode);
      return inner.forget(request);
    },
  };
}
