import { isModule, loadBackend } from "./load-backend.ts";
import { mount } from "./mount.ts";
import type { SupervisedMount } from "./mount-supervised.ts";
import type { Mounted } from "./mounted.ts";
import type { OptionTexts } from "./option-text.ts";
import { type MountOptions, OptionError, type Placement } from "./options.ts";

/** Mounts a backend that a command line names. */
export async function mountBackend(
  backend: string,
  backendOptions: OptionTexts,
  mountpoint: string,
  { threads, supervise, watch, ...given }: MountOptions & Placement,
): Promise<Mounted & Partial<SupervisedMount>> {
  // Our own backends never call into their mount, and start faster unwatched.
  const options = { fsname: backend, watchdog: isModule(backend), ...given };
  if (supervise || watch) {
    if (threads !== undefined)
      throw new OptionError("Threads cannot be supervised: no one of them knows all that a new server needs.");
    const [{ superviseHere }, { specOf }] = await Promise.all([
      import("./mount-supervised.ts"),
      import("./backend-spec.ts"),
    ]);
    return superviseHere(specOf(backend, backendOptions), mountpoint, { ...options, watch });
  }
  if (threads === undefined) return mount(await loadBackend(backend, backendOptions), mountpoint, options);
  return (await import("./mount-in-worker.ts")).mountInWorker(backend, mountpoint, {
    ...options,
    backendOptions,
    threads,
  });
}
