import { FileType } from "../../filesystem/attributes.ts";
import { andThen } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { NameRequest } from "../../filesystem/requests.ts";
import { unlinkat } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { close } from "../../sys/files.ts";
import { type Stat, statx } from "../../sys/stat.ts";
import { makingHandlers } from "../host/creating.ts";
import { unlessFailing } from "../host/failing.ts";
import { addLink, hostName } from "../host/names.ts";
import type { CopyUp } from "./copy-up.ts";
import { type Directory, inDirectory } from "./directory.ts";
import type { Handlers } from "./handlers.ts";
import { addWhiteout, checkNewName, checkWhiteoutFits, isWhiteoutDevice } from "./markers.ts";
import type { Stack } from "./stack.ts";

/** Looks a name up on the kernel's behalf. */
function entryFor(directory: Directory, name: string): Stat | undefined {
  const found = directory.find(name);
  if (!found) return undefined;
  const node = directory.enter(name, found);
  node.knownToKernel = true;
  return node.show(found.stat);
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

/** Has `make` add a name to the upper layer. Any whiteout stays until then, so nothing below shows through. */
export function addName(
  stack: Stack,
  copyUp: CopyUp,
  { parent, name }: NameRequest,
  make: (directory: number, name: Buffer) => void,
): Stat {
  const upper = stack.writable();
  checkNewName(name);
  return inDirectory(stack, stack.table.get(parent), (directory) => {
    if (directory.find(name)) throw errno("EEXIST");
    copyUp.directory(directory.node);
    clearWhiteoutDevice(stack, directory, name);
    make(directory.upper, hostName(name));
    // The name is there either way.
    unlessFailing(() => upper.settle(directory.path, directory.upper, name));
    const entry = entryFor(directory, name);
    if (!entry) throw errno("ESTALE");
    return entry;
  });
}

/** The handlers that find names and add them. */
export function nameHandlers(stack: Stack, copyUp: CopyUp): Handlers {
  const { table } = stack;

  const making = makingHandlers((request, make) =>
    addName(stack, copyUp, request, (directory, name) => close(make(directory, name).fd)),
  );

  return {
    lookup: ({ parent, name }) => inDirectory(stack, table.get(parent), (directory) => entryFor(directory, name)),

    readdir({ inode }) {
      const node = table.get(inode);
      return [
        { name: ".", mode: FileType.directory, ino: node.ino },
        { name: "..", mode: FileType.directory, ino: (node.places[0]?.parent ?? node).ino },
        ...inDirectory(stack, node, (directory) => directory.list()),
      ];
    },

    readdirplus: ({ inode, entries }) =>
      inDirectory(stack, table.get(inode), (directory) =>
        entries.map(({ name }) => unlessFailing(() => entryFor(directory, name))),
      ),

    ...making,

    mknod(request) {
      if (isWhiteoutDevice(request)) throw errno("EPERM", "a character device 0:0 would be a whiteout");
      return making.mknod(request);
    },

    link(request) {
      const node = table.get(request.inode);
      checkNewName(request.name);
      return andThen(copyUp.node(node, request.caller), () =>
        addName(stack, copyUp, request, (directory, name) => node.reach((fd) => addLink(fd, directory, name))),
      );
    },
  };
}
