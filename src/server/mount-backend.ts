import { type AnyOptions, type OptionTexts, refuseConflicts } from "../options/index.ts";
import { isModule, loadBackend, specOf } from "./loading/index.ts";
import { mountInWorker } from "./mount-in-worker.ts";
import { type SupervisedMount, supervise } from "./mount-supervised.ts";
import { type Mounted, mount } from "./serving/index.ts";

/** Mounts a backend that a command line names. */
export async function mountBackend(
  backend: string,
  backendOptions: OptionTexts,
  mountpoint: string,
  { threads, supervise: supervised, watch, ...given }: AnyOptions,
): Promise<Mounted & Partial<SupervisedMount>> {
  // Our own backends never call into their mount, and start faster unwatched.
  const options = { fsname: backend, watchdog: isModule(backend), ...given };
  if (supervised || watch) {
    refuseConflicts("supervise", { threads });
    return supervise("here", specOf(backend, backendOptions), mountpoint, { ...options, watch });
  }
  if (threads === undefined) return mount(await loadBackend(backend, backendOptions), mountpoint, options);
  return mountInWorker(backend, mountpoint, { ...options, backendOptions, threads });
}
