// fusewire/testing: drives a filesystem with no mount, no root and no native code.
export { type Client, connect } from "./client.ts";
export { type ConformanceCase, type ConformanceOptions, conformance } from "./conformance/index.ts";
export type { FileHandle } from "./file-handle.ts";
export type { ConnectOptions } from "./kernel.ts";
