// Joins a mount, a transport and a dispatcher, and ends them together.
export type { Place } from "./fast-paths.ts";
export { mount, mountServer } from "./mount.ts";
export type { CloseReason, Mounted } from "./mounted.ts";
export { type LocalServer, type Server, serverOnThisThread } from "./server.ts";
