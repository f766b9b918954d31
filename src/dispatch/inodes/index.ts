// What the kernel has been told of each inode, and the telling.
export { AttributeEncoder } from "./attribute-encoder.ts";
export { FileEnds } from "./file-ends.ts";
export { LookupCounts, UncountedInodes } from "./lookup-counts.ts";
export { Privileges } from "./privileges.ts";
