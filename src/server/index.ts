// Mounts a filesystem and serves it: on this thread, in workers, or under a supervisor.
export { backendHelp, builtInNamed, isModule, loadBackend } from "./loading/index.ts";
export { mountBackend } from "./mount-backend.ts";
export { mountInWorker, type WorkerMountOptions } from "./mount-in-worker.ts";
export { mountSupervised, type SupervisedMount, type SupervisedMountOptions } from "./mount-supervised.ts";
export { type CloseReason, type Mounted, mount } from "./serving/index.ts";
