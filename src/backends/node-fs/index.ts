import { constants } from "node:fs";
import { resolve } from "node:path";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { fromPathsWith } from "../../filesystem/paths/from-paths.ts";
import { callsOf } from "./calls.ts";
import { sourceHandlers } from "./handlers.ts";
import { Source } from "./source.ts";

/**
 * Serves the directory `root` of anything shaped like `node:fs`, through its callback, promise or sync functions,
 * whichever it has first. A root that is no directory fails the mount.
 * @throws TypeError if `fs` lacks the functions to list and read.
 */
export function fromNodeFs(fs: object, root = "/"): Filesystem {
  if (typeof root !== "string" || root === "") throw new TypeError("fromNodeFs takes a directory's path as its root");
  const calls = callsOf(fs);
  const isNodesOwn = "constants" in fs && fs.constants === constants;
  const isMemfs = "__vol" in fs || ("fromJSON" in fs && "fromNestedJSON" in fs);
  const source = new Source(calls, resolve(root), isNodesOwn || isMemfs);
  return fromPathsWith(
    { ...sourceHandlers(source), handlesSuffice: isNodesOwn, resumable: isNodesOwn, stackedBacking: false },
    { pins: () => source.hasTrueDescriptors },
  );
}
