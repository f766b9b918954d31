// fusewire/testing: drives a filesystem with no mount, no root and no native code.
export type { Dirent, Stats } from "./attributes.ts";
export { type Client, connect } from "./client.ts";
export { type ConformanceCase, type ConformanceOptions, conformance } from "./conformance/index.ts";
export type { FileHandle } from "./file-handle.ts";
export type { CallerOptions, ConnectOptions } from "./options.ts";
