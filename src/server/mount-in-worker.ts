import { modulePath } from "./load-module.ts";
import { mountServer } from "./mount.ts";
import type { Mounted } from "./mounted.ts";
import type { MountOptions } from "./options.ts";

export interface WorkerMountOptions extends MountOptions {
  /** Passed to the module's function, as a structured clone. Default: none. */
  readonly moduleOptions?: Readonly<Record<string, unknown>> | undefined;
}

/**
 * As `mount`, but serves in a worker thread, so that this thread may make `*Sync` calls and spawn inside the mount.
 * `module` is the path or URL of a JavaScript or TypeScript file whose default export is a filesystem, or a function
 * that returns one. If the worker dies, `onError` is told and the mount ends as "aborted".
 * @throws what `mount` does, or an Error that says why the module does not load.
 */
export async function mountInWorker(
  module: string | URL,
  mountpoint: string,
  { moduleOptions = {}, ...options }: WorkerMountOptions = {},
): Promise<Mounted> {
  if (typeof module !== "string" && !(module instanceof URL)) {
    throw new TypeError(
      'mountInWorker takes the path of a module, such as "./my-fs.ts", since handlers cannot move to another thread',
    );
  }
  const { WorkerServer } = await import("./worker/worker-server.ts");
  return mountServer(() => WorkerServer.load(modulePath(module), moduleOptions, options), mountpoint, options);
}
