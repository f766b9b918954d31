import { readFileSync } from "node:fs";
import { unlessFailing } from "../../../filesystem/errors.ts";

const EVERY_ID = 0xffffffff;
const USUAL_OVERFLOW_ID = 65534;

/** How this process's user namespace shows users, or groups. */
interface IdView {
  /** What stat(2) gives for an id without a mapping. Undefined if every id has one. */
  readonly overflow: number | undefined;
  /** That number is also a mapped id, so it alone does not say that an id has no mapping. */
  readonly isAmbiguous: boolean;
}

function viewOf(kind: "uid" | "gid"): IdView {
  const read = (path: string) => unlessFailing(() => readFileSync(path, "latin1").trim());
  // A kernel without user namespaces has no such file.
  const ranges = (read(`/proc/self/${kind}_map`) ?? `0 0 ${EVERY_ID}`).split("\n").map((line) => {
    const [first = 0, , count = 0] = line.trim().split(/\s+/).map(Number);
    return { first, count };
  });
  if (ranges.reduce((sum, { count }) => sum + count, 0) >= EVERY_ID) return { overflow: undefined, isAmbiguous: false };
  const overflow = Number(read(`/proc/sys/kernel/overflow${kind}`) ?? USUAL_OVERFLOW_ID);
  return { overflow, isAmbiguous: ranges.some(({ first, count }) => overflow >= first && overflow < first + count) };
}

let views: { readonly users: IdView; readonly groups: IdView } | undefined;

/** A process with threads cannot change its user namespace, so this is read once. */
export function idViews() {
  views ??= { users: viewOf("uid"), groups: viewOf("gid") };
  return views;
}

export function lacksSomeIds(): boolean {
  const { users, groups } = idViews();
  return users.overflow !== undefined || groups.overflow !== undefined;
}

/** Whether this process is root over every file, which the root of a user namespace is not. */
export const isFullRoot = () => process.geteuid?.() === 0 && !lacksSomeIds();
