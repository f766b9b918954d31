// Requests that wait on a handler, and their interruption.
export { RequestCaller } from "./caller.ts";
export { PendingCalls } from "./pending-calls.ts";
