import { type MountOptions, OPTIONS, OptionError, refuseConflicts } from "../options/index.ts";
import { type BackendSpec, specOf } from "./loading/index.ts";
import { type Mounted, mountServer, type Server } from "./serving/index.ts";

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
  const { accepts, expected } = OPTIONS.threads.rule;
  if (!accepts(threads)) throw new OptionError(`The option threads must be ${expected}, not ${threads}.`);
  if (threads > 1) refuseConflicts("threads", options);
  return (await import("./remote/index.ts")).loadThreadGroup(backend, options, threads);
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
