// Every request finds its file by its path, and checks that it is still the same file. There could not be a descriptor
// for each, and one would follow a directory that was moved out of the source.
import { Errno } from "../../../protocol/errno.ts";
import { ROOT_INODE } from "../../filesystem/attributes.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { AtFlag, leadsNowhere, NO_NAME, openBeneath } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { close, closing } from "../../sys/files.ts";
import type { Stat } from "../../sys/stat.ts";
import { cString } from "../../sys/strings.ts";
import { statOf, type Use } from "../host/attributes.ts";
import { borrowDirectory, during, type Loan } from "../host/finding/kept-directories.ts";
import type { HostRoot } from "../host/finding/root.ts";
import { hold } from "../host/names.ts";
import { acting } from "../host/rights.ts";
import type { Node, Place } from "./node.ts";
import type { NodeTable } from "./table.ts";

interface Found {
  readonly fd: number;
  /** Its attributes, if they are known to be current. */
  readonly stat: Stat | undefined;
}

/** A mount on the way, a path over 4095 bytes, a racing rename, or a kernel or sandbox without openat2. */
const NEEDS_STEPS: readonly number[] = [Errno.EXDEV, Errno.ENAMETOOLONG, Errno.EAGAIN, Errno.ENOSYS, Errno.EPERM];

/** The attributes behind `fd` if it is the node's file. Otherwise closes it. */
function confirm(node: Node, fd: number, flags: number): Stat | undefined {
  let confirmed: Stat | undefined;
  try {
    const stat = statOf(fd, flags);
    if (node.identity.matches(stat, fd, NO_NAME)) confirmed = stat;
    return confirmed;
  } finally {
    if (!confirmed) close(fd);
  }
}

/** Goes one name at a time, and only through directories that it knows, so never into this filesystem's own mount. */
function openInSteps(root: HostRoot, node: Node, place: Place): Found | undefined {
  const steps = [{ node, name: place.name }];
  for (let above = place.parent; above.place; above = above.place.parent) {
    steps.push({ node: above, name: above.place.name });
  }
  let fd = root.fd;
  for (const step of steps.reverse()) {
    let next: number | undefined;
    try {
      next = hold(fd, cString(step.name));
    } finally {
      if (fd !== root.fd) close(fd);
    }
    if (next === undefined || !confirm(step.node, next, AtFlag.STATX_DONT_SYNC)) return undefined;
    fd = next;
  }
  return { fd, stat: undefined };
}

function pathOf(place: Place): string | undefined {
  let path = place.name;
  let above = place.parent;
  for (; above.place; above = above.place.parent) path = `${above.place.name}/${path}`;
  return above.inode === ROOT_INODE ? path : undefined;
}

function borrow(root: HostRoot, { place, identity }: Node): Loan | undefined {
  const path = place && pathOf(place);
  const loan = path === undefined ? undefined : borrowDirectory(root, path);
  if (!loan || identity.matches(loan.stat, loan.fd, NO_NAME)) return loan;
  loan.end();
  return undefined;
}

function openAt(root: HostRoot, node: Node, place: Place): Found | undefined {
  const path = pathOf(place);
  if (path === undefined) return undefined;
  const fd = openBeneath(root.fd, cString(path));
  if (fd < 0) {
    if (leadsNowhere(fd)) return undefined;
    if (NEEDS_STEPS.includes(-fd)) return openInSteps(root, node, place);
  }
  const stat = confirm(node, check(fd, "openat2"), 0);
  return stat && { fd, stat };
}

function open(root: HostRoot, node: Node): Found | undefined {
  const found = node.place && openAt(root, node, node.place);
  if (found) return found;
  for (const place of node.otherPlaces?.values() ?? []) {
    const other = openAt(root, node, place);
    if (other) return other;
  }
  return undefined;
}

/**
 * Lends `use` a descriptor for a node, perhaps an O_PATH one. An open file is reached wherever it has gone, but a
 * directory only inside the source, since it leads to other files.
 * @throws ESTALE if the file is no longer where it was seen. The kernel answers that by looking the path up again.
 */
export function reach<Result>({ root, host }: NodeTable, node: Node, caller: Caller, use: Use<Result>): Result {
  const held = node.isDirectory ? node.pinned : node.held;
  if (held !== undefined) return use(held);
  const loan = node.isDirectory ? borrow(root, node) : undefined;
  if (loan) return during(loan, use);
  const found = open(root, node);
  if (found) return closing(found.fd, (fd) => use(fd, found.stat));
  const kept = host.retries.kept(caller, node);
  if (kept === undefined) throw host.retries.stale(caller);
  return use(kept);
}

function reachWithRights(changes: boolean) {
  return <Result>(table: NodeTable, node: Node, caller: Caller, use: Use<Result>): Result =>
    reach(table, node, caller, (fd, stat) => {
      const rights = table.host.rightsFor(caller, table.root, node.identity.volume, fd, changes);
      return rights ? acting(rights, () => use(fd, stat)) : use(fd, stat);
    });
}

/** As `reach`, and `use` runs with no right to read that the caller lacks. */
export const reachToRead = reachWithRights(false);
/** As `reachToRead`, and the space that `use` takes up is charged to the caller. */
export const reachToChange = reachWithRights(true);
