import type { Filesystem } from "../../filesystem/filesystem.ts";
import type { OpenFile } from "./node.ts";

/** Some or all of an overlay's handlers. */
export type Handlers = Filesystem<OpenFile, undefined>;
