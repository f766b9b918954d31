import type { Filesystem } from "../../filesystem/filesystem.ts";
import type { HostFile } from "../host/file.ts";

/** Some or all of a mirror's handlers. The handle of an open file or directory has the host's descriptor as `fd`. */
export type Handlers = Filesystem<HostFile, HostFile>;
