import { mkdirSync } from "node:fs";
import { Errno, errnoName } from "../../../protocol/errno.ts";
import { encodeName, quote } from "../../../protocol/names.ts";
import { errnoOf, unlessFailing } from "../../filesystem/errors.ts";
import { ACCESS_ACL, DEFAULT_ACL } from "../../filesystem/posix-acl.ts";
import { close } from "../../sys/files.ts";
import { lockFile } from "../../sys/locks.ts";
import { removexattr } from "../../sys/metadata.ts";
import { cString } from "../../sys/strings.ts";
import { forgetDirectories } from "../host/finding/kept-directories.ts";
import { InodeNumbers } from "../host/finding/numbers.ts";
import { HostRoot } from "../host/finding/root.ts";
import { hasUnmappedOwner } from "../host/unmapped/standing.ts";
import { copyAttributes } from "./copy-up/attributes.ts";
import { dismissDeputy, startBeforeCovering } from "./deputy/own-files.ts";
import { Layer, openToRead } from "./layers/layer.ts";
import { hasLaterFormat } from "./layers/markers.ts";
import { Origins } from "./layers/origins.ts";
import { Upper } from "./layers/upper.ts";
import { Stack } from "./merged/stack.ts";
import { type Layout, refusal, resolved } from "./options.ts";

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: "does not exist",
  ENOTDIR: "is not a directory",
  EEXIST: "is not a directory",
};

/** Names the directory in the error of a system call. */
function explaining<Result>(role: string, path: string, failure: string, run: () => Result): Result {
  try {
    return run();
  } catch (error) {
    const code = errnoName(errnoOf(error) ?? 0);
    if (!code) throw error;
    throw refusal(code, `The ${role} directory ${quote(path)} ${CAUSES[code] ?? `${failure} (${code})`}.`);
  }
}

/** Makes a new upper directory like the top lower one, and not like the directory that it was made in. */
function takeAfter(model: HostRoot, { fd }: HostRoot): void {
  for (const name of [ACCESS_ACL, DEFAULT_ACL]) removexattr(fd, cString(name));
  copyAttributes(model.fd, fd, model.stat, () => {
    const layer = new Layer(model, false, 0, new InodeNumbers(0));
    const origin = { layer, path: "", ino: model.stat.ino };
    new Origins([layer], "origin").write(fd, origin);
    // Outside a user namespace, a user's overlay of another's directory is there to be added to.
    if (hasUnmappedOwner(model.fd, model.stat)) new Origins([layer], "owner").write(fd, origin);
  });
}

/** Opens the layers. `close` lets go of them, and leaves only the changes in the upper one. */
export function openStack({ lower, upper: upperPath, work: workPath }: Layout): { stack: Stack; close(): void } {
  const descriptors: number[] = [];
  const roots: HostRoot[] = [];
  const numbers = new InodeNumbers(0);
  let upper: Upper | undefined;

  function open(role: string, path: string, real = path): HostRoot {
    const root = explaining(role, path, "cannot be opened", () => new HostRoot(real));
    descriptors.push(root.fd);
    roots.push(root);
    if (unlessFailing(() => hasLaterFormat(root.fd))) {
      throw refusal("ENOTSUP", `The ${role} directory ${quote(path)} has a later format. Use a newer fusewire.`);
    }
    return root;
  }

  /** Opens a directory for this mount alone. If it has to be made, it takes after `model`. */
  function claim(role: string, path: string, model?: HostRoot): HostRoot {
    const real = resolved(path);
    const made = explaining(role, path, "cannot be made", () => mkdirSync(encodeName(real), { recursive: true }));
    const root = open(role, path, real);
    const lock = explaining(role, path, "cannot be read", () => openToRead(root.fd));
    descriptors.push(lock);
    if (lockFile(lock, "write") === -Errno.EAGAIN) {
      throw refusal("EBUSY", `The ${role} directory ${quote(path)} is in use by another overlay. Unmount that first.`);
    }
    if (made !== undefined && model) takeAfter(model, root);
    return root;
  }

  function closeAll(): void {
    try {
      upper?.close();
    } finally {
      upper = undefined;
      dismissDeputy();
      for (const root of roots.splice(0)) forgetDirectories(root);
      for (const fd of descriptors.splice(0)) close(fd);
    }
  }

  try {
    const first = open("lower", lower[0]);
    const rest = lower.slice(1).map((path) => open("lower", path));
    let top = first;
    if (upperPath !== undefined) {
      top = claim("upper", upperPath, first);
      const work = workPath === undefined ? top : claim("work", workPath);
      if (work.stat.volume !== top.stat.volume) {
        throw refusal("EXDEV", `The work directory ${quote(`${workPath}`)} must be on the upper directory's mount.`);
      }
      upper = explaining(
        "upper",
        upperPath,
        "cannot be written",
        () => new Upper(new Layer(top, true, 0, numbers), work.fd),
      );
    }
    // In the usual case of two layers on one filesystem, inode numbers are the host's own.
    const firstLayer = new Layer(first, false, first.stat.dev === top.stat.dev ? 0 : 1, numbers);
    const stack = new Stack(
      [firstLayer, ...rest.map((root, index) => new Layer(root, false, index + 2, numbers))],
      upper,
    );
    startBeforeCovering(lower.map(resolved), first.fd);
    return { stack, close: closeAll };
  } catch (error) {
    closeAll();
    throw error;
  }
}
