export const KIB = 1024;
export const MIB = 1024 * KIB;

/** In the folder that the listing workload reads. */
export const LISTED_FILES = 500;

export interface Workload {
  readonly title: string;
  /** An operation that sent none of these requests was answered by the kernel. */
  readonly proof: readonly string[];
  /** Each client cycles through a file of `count` blocks. */
  readonly blocks?: { readonly size: number; readonly count: number };
  readonly writes?: boolean;
}

const SMALL = { size: 4 * KIB, count: 64 };
const LARGE = { size: MIB, count: 4 };

const TABLE = {
  getattr: { title: "getattr", proof: ["GETATTR", "STATX"] },
  lookup: { title: "lookup", proof: ["LOOKUP"] },
  open: { title: "open + close", proof: ["OPEN"] },
  "read-4k": { title: "4 KiB read", proof: ["READ"], blocks: SMALL },
  "write-4k": { title: "4 KiB write", proof: ["WRITE"], blocks: SMALL, writes: true },
  "read-1m": { title: "1 MiB read", proof: ["READ"], blocks: LARGE },
  "write-1m": { title: "1 MiB write", proof: ["WRITE"], blocks: LARGE, writes: true },
  create: { title: "create + unlink", proof: ["CREATE", "MKNOD"], writes: true },
  list: { title: "listing", proof: ["READDIR", "READDIRPLUS"] },
} satisfies Record<string, Workload>;

export type WorkloadName = keyof typeof TABLE;
export const WORKLOADS: Readonly<Record<WorkloadName, Workload>> = TABLE;
export const WORKLOAD_NAMES = Object.keys(TABLE) as readonly WorkloadName[];

export interface Load {
  readonly workload: WorkloadName;
  readonly clients: number;
}

export function titleOf({ workload, clients }: Load): string {
  return `${WORKLOADS[workload].title}${clients > 1 ? `, ${clients} clients` : ""}`;
}

/** What one client works on. */
export interface Assignment {
  readonly workload: WorkloadName;
  /** From the target's root, which is "". */
  readonly path: string;
  /** The file's bytes, or the directory's names. */
  readonly size: number;
  /** The benchmark made it, and so may write to it. */
  readonly own: boolean;
}

/** The target cannot run a workload, which is no fault of its own. */
export class Unsupported extends Error {
  override readonly name = "Unsupported";
}

const REFUSALS = ["EROFS", "EACCES", "EPERM", "ENOSYS", "ENOTSUP", "EOPNOTSUPP", "ENOSPC", "EDQUOT", "EFBIG"];

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Whether an error says that a filesystem declines, as against that it is broken. */
export function isRefusal(error: unknown): boolean {
  return REFUSALS.includes(codeOf(error) ?? "");
}
