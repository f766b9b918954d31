import { type BackendSpec, specOf } from "./backend-spec.ts";
import { mountServer } from "./mount.ts";
import type { Mounted } from "./mounted.ts";
import { type MountOptions, OptionError, THREADS_RULE } from "./options.ts";
import type { Server } from "./server.ts";

export interface WorkerMountOptions extends MountOptions {
  /**
   * The backend's own options. A module's function gets them as a structured clone. One of ours takes those of `-o`,
   * such as `{ size: "1G", nr_inodes: 1000 }`. Default: none.
   */
  readonly backendOptions?: object | undefined;
  /** The number of workers, up to 64. More than one needs a filesystem that declares `threadSafe`. Default 1. */
  readonly threads?: number | undefined;
}

async function loadWorkers(backend: BackendSpec, options: MountOptions, threads: number): Promise<Server> {
  if (!THREADS_RULE.accepts(threads))
    throw new OptionError(`The option threads must be ${THREADS_RULE.expected}, not ${threads}.`);
  if (threads > 1 && options.record !== undefined)
    throw new OptionError("A recording needs one thread to see every request.");
  return (await import("./threads/thread-group.ts")).loadThreadGroup(backend, options, threads);
}

/**
 * As `mount`, but serves in a worker thread, so that this thread may make `*Sync` calls and spawn inside the mount.
 * `backend` is the path or URL of a JavaScript or TypeScript file whose default export is a filesystem, or a function
 * that returns one; or a backend's name, as on the command line. If a worker dies, `onError` is told and the mount
 * ends as "aborted".
 * @throws what `mount` does, or an Error that says why the backend does not load.
 */
export async function mountInWorker(
  backend: string | URL,
  mountpoint: string,
  { backendOptions, threads = 1, ...options }: WorkerMountOptions = {},
): Promise<Mounted> {
  const spec = specOf(backend, backendOptions);
  return mountServer(() => loadWorkers(spec, options, threads), mountpoint, options);
}
