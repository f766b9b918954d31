// The files and directories that the kernel has open.
export { Handles, LockOwners, type OpenHandle } from "./handles.ts";
export { direntSize, isDotName, OpenListing } from "./listing.ts";
export { type BackingFiles, Passthrough, passthroughFlags } from "./passthrough.ts";
export { directoryThread, SharedHandles } from "./shared-handles.ts";
export { type Page, SharedListing } from "./shared-listings.ts";
