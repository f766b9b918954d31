// One function for each kind of request, in families.
import { CompatSize, Opcode } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import { requestInfo } from "../../../protocol/messages.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import type { Operation } from "../call.ts";
import { attributeOperations } from "./attributes.ts";
import { closingOperations } from "./closing.ts";
import { connectionOperations, type InitOutcome } from "./connection.ts";
import { contentOperations } from "./content.ts";
import { controlOperations } from "./control.ts";
import { listingOperations } from "./listings.ts";
import { lockOperations } from "./locks.ts";
import { nameOperations } from "./names.ts";
import { openingOperations } from "./opening.ts";
import { writingOperations } from "./writing.ts";
import { xattrOperations } from "./xattrs.ts";

type OperationName = keyof typeof Opcode;

export interface Route {
  readonly serve: Operation;
  readonly fixedSize: number;
  readonly answered: boolean;
  /** The header's inode must be one that the kernel was told of. */
  readonly namesInode: boolean;
}

/** Structs that older kernels, or this server's flags, make shorter. */
const SHORT_FORMS: Partial<Record<OperationName, number>> = { INIT: 16, SETXATTR: CompatSize.SETXATTR_IN_SIZE };

const WITHOUT_INODE: ReadonlySet<OperationName> = new Set([
  "INIT",
  // It checks for itself, since a file handle names an inode that the kernel has forgotten.
  "LOOKUP",
  "DESTROY",
  "SYNCFS",
  "RELEASE",
  "RELEASEDIR",
] as const);

/** The kernel takes ENOSYS as success and stops asking, which saves a request on every later call. */
const declined: Operation = (call) => call.fail(Errno.ENOSYS);

const flushDeclined: Operation = (call, message) => {
  call.session.keeping.closesFiles = true;
  declined(call, message);
};

/** How each opcode is served, indexed by opcode. */
export function routesFor(filesystem: Filesystem, init: InitOutcome): (Route | undefined)[] {
  const operations: Partial<Record<OperationName, Operation>> = {
    ...connectionOperations(init),
    ...nameOperations,
    ...attributeOperations,
    ...openingOperations,
    ...contentOperations,
    ...writingOperations,
    ...closingOperations,
    ...listingOperations,
    ...xattrOperations,
    ...lockOperations,
    ...controlOperations,
    ...(filesystem.flush || filesystem.setlk ? {} : { FLUSH: flushDeclined }),
    ...(filesystem.fsync ? {} : { FSYNC: declined }),
    ...(filesystem.fsyncdir ? {} : { FSYNCDIR: declined }),
    ...(filesystem.access ? {} : { ACCESS: declined }),
  };
  const routes: (Route | undefined)[] = [];
  for (const [name, serve] of Object.entries(operations) as [OperationName, Operation][]) {
    const info = requestInfo(Opcode[name]);
    if (!info) throw new Error(`${name} is missing from the message table`);
    const { answered } = info;
    const fixedSize = SHORT_FORMS[name] ?? info.fixedSize;
    routes[info.opcode] = { serve, fixedSize, answered, namesInode: answered && !WITHOUT_INODE.has(name) };
  }
  return routes;
}
export { isStale, withFreshEntries } from "./entries.ts";
export { tearDown } from "./teardown.ts";
