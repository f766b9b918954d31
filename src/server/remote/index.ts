// A server in another thread or process, and the conversation with it.
export { cloneOf } from "./clone.ts";
export type { Setup } from "./messages.ts";
export { notifyThrough } from "./notify-through.ts";
export { processEndpoint } from "./process-endpoint.ts";
export { hostInThisProcess, tell } from "./process-host.ts";
export { type Exit, RemoteServer } from "./remote-server.ts";
export { loadThreadGroup } from "./thread-group.ts";
