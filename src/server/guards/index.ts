// Keeps a process from freezing on its own mount, and from leaving a dead one behind.
export { startAutoUnmount } from "./auto-unmount.ts";
export { OwnProcessGuard } from "./exit-guard.ts";
export { closeWithProcess } from "./process-end.ts";
export { watchdogLoaded, watchForDeadlock } from "./watchdog.ts";
