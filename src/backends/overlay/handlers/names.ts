import { FileType } from "../../../filesystem/attributes.ts";
import { andThen } from "../../../filesystem/awaitable.ts";
import { errno, unlessFailing } from "../../../filesystem/errors.ts";
import { modeBeforeUmask } from "../../../filesystem/modes.ts";
import { DEFAULT_ACL, decodeAcl } from "../../../filesystem/posix-acl.ts";
import type { ModeFields, NameRequest } from "../../../filesystem/requests.ts";
import { NO_NAME, unlinkat } from "../../../sys/at.ts";
import { check } from "../../../sys/descriptors.ts";
import { close } from "../../../sys/files.ts";
import { type Stat, statx } from "../../../sys/stat.ts";
import type { Held } from "../../host/attributes.ts";
import { makingHandlers } from "../../host/creating.ts";
import { addLink, hostName } from "../../host/names.ts";
import { modeInPlaceOf } from "../../host/unmapped/acl.ts";
import { readXattr } from "../../host/xattrs.ts";
import type { CopyUp } from "../copy-up/index.ts";
import { addWhiteout, checkNewName, checkWhiteoutFits, isWhiteoutDevice } from "../layers/markers.ts";
import { type Directory, inDirectory } from "../merged/directory.ts";
import type { Handlers } from "../merged/node.ts";
import type { Stack } from "../merged/stack.ts";

const UNCACHED = { entryTimeout: 0 };

/** Looks a name up on the kernel's behalf. */
function entryFor({ host }: Stack, directory: Directory, name: string): Stat | undefined {
  const found = directory.find(name);
  if (!found) return undefined;
  const node = directory.enter(name, found);
  node.knownToKernel = true;
  const entry = node.show(found.stat);
  return host.retries.keeps(node) ? Object.assign(entry, UNCACHED) : entry;
}

/** As `entryFor`, for a caller whose file was replaced in a lower layer. The one that it finds is kept for it. */
function entryToKeep(stack: Stack, directory: Directory, { name, caller }: NameRequest): Stat | undefined {
  const found = directory.find(name);
  const held = found?.layers[0].root.holdFile(found.directory, found.stat.volume, found.name);
  if (!found || !held) return entryFor(stack, directory, name);
  const node = directory.enter(name, { layers: [found.layers[0]], stat: held.stat, directory: held.fd, name: NO_NAME });
  node.knownToKernel = true;
  stack.host.retries.keep(caller, node, held.fd);
  return Object.assign(node.show(held.stat), UNCACHED);
}

/** Frees a name that a whiteout device of the kernel's holds, by swapping that for a whiteout of ours. */
export function clearWhiteoutDevice(stack: Stack, directory: Directory, name: string): void {
  const stat = statx(directory.upper, hostName(name));
  if (!stat || !isWhiteoutDevice(stat)) return;
  const hidesSomething = directory.isInLower(name);
  if (hidesSomething) checkWhiteoutFits(name);
  stack.writable().quietly(directory.path, directory.upper, () => {
    if (hidesSomething) addWhiteout(directory.upper, name);
    check(unlinkat(directory.upper, hostName(name), 0), "unlink");
  });
}

/**
 * Has `make` add a name to the upper layer. Any whiteout stays until then, so nothing below shows through. If it makes
 * a new file, it gives that, open.
 */
export function addName(
  stack: Stack,
  copyUp: CopyUp,
  { parent, name, caller }: NameRequest,
  make: (directory: number, name: Buffer) => Held | undefined,
): Stat {
  const upper = stack.writable();
  checkNewName(name);
  return inDirectory(stack, stack.table.get(parent), caller, (directory) => {
    if (directory.find(name)) throw errno("EEXIST");
    copyUp.directory(directory.node);
    if (directory.hasSeenWhiteoutDevice) clearWhiteoutDevice(stack, directory, name);
    const made = directory.asCaller(() => make(directory.upper, hostName(name)));
    // The name is there either way.
    const hadWhiteout = unlessFailing(() => upper.settle(directory.path, directory.upper, name)) ?? true;
    if (made && !hadWhiteout) {
      const node = directory.enterNew(name, made);
      node.knownToKernel = true;
      return node.show(made.stat);
    }
    const entry = entryFor(stack, directory, name);
    if (!entry) throw errno("ESTALE");
    return entry;
  });
}

/** Where the upper filesystem keeps no ACLs, limits a new file's mode by the default ACL that its directory has below. */
export function withinLostAcl<Request extends ModeFields & { readonly parent: number }>(
  stack: Stack,
  request: Request,
): Request {
  if (stack.writable().keepsAcls) return request;
  const { layers, path } = stack.table.get(request.parent);
  const lower = layers.find((layer) => !layer.isUpper);
  const acl = lower?.at(path, ({ fd }) => unlessFailing(() => readXattr(fd, DEFAULT_ACL)));
  if (!acl) return request;
  const mode = modeBeforeUmask(request) & (~0o777 | modeInPlaceOf(decodeAcl(acl)));
  return { ...request, mode, unmaskedMode: mode };
}

/** The handlers that find names and add them. */
export function nameHandlers(stack: Stack, copyUp: CopyUp): Handlers {
  const { table } = stack;

  const making = makingHandlers((request, make) => {
    let made: Held | undefined;
    try {
      return addName(stack, copyUp, request, (directory, name) => (made = make(directory, name)));
    } finally {
      if (made) close(made.fd);
    }
  });

  return {
    lookup: (request) =>
      inDirectory(stack, table.get(request.parent), request.caller, (directory) =>
        stack.host.retries.isRetrying(request.caller)
          ? entryToKeep(stack, directory, request)
          : entryFor(stack, directory, request.name),
      ),

    readdir({ inode, caller }) {
      const node = table.get(inode);
      return [
        { name: ".", mode: FileType.directory, ino: node.ino },
        { name: "..", mode: FileType.directory, ino: (node.places[0]?.parent ?? node).ino },
        ...inDirectory(stack, node, caller, (directory) => directory.list()),
      ];
    },

    readdirplus: ({ inode, entries, caller }) =>
      inDirectory(stack, table.get(inode), caller, (directory) =>
        entries.map(({ name }) => unlessFailing(() => entryFor(stack, directory, name))),
      ),

    symlink: making.symlink,
    mkdir: (request) => making.mkdir(withinLostAcl(stack, request)),

    mknod(request) {
      if (isWhiteoutDevice(request)) throw errno("EPERM", "a character device 0:0 would be a whiteout");
      return making.mknod(withinLostAcl(stack, request));
    },

    link(request) {
      const node = table.get(request.inode);
      checkNewName(request.name);
      return andThen(copyUp.node(node, request.caller), () =>
        node.reach((fd) => addName(stack, copyUp, request, (directory, name) => void addLink(fd, directory, name))),
      );
    },
  };
}
