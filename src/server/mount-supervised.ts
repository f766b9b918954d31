import type { MountOptions } from "../options/index.ts";
import { type BackendSpec, specOf } from "./loading/index.ts";
import { type Mounted, mountServer, type Server } from "./serving/index.ts";

export interface SupervisedMountOptions
  extends Omit<MountOptions, "transport" | "passthrough" | "record" | "recordContents"> {
  /** As for `mountInWorker`. */
  readonly backendOptions?: object | undefined;
  /** Restart when the module, or a file that it imports from outside node_modules, changes. Default false. */
  readonly watch?: boolean | undefined;
}

/** A mount that survives its server. Its `stats()` are up to half a second old, and `notify` takes paths. */
export interface SupervisedMount extends Mounted {
  /**
   * Replaces the server without failing a call, and resolves once the new one serves.
   * @throws an Error that says why the backend does not load. The old server then goes on.
   */
  restart(): Promise<void>;
}

/** The supervisor is `here`, in which case this process must not use the mount, or in a process of its own. */
export async function supervise(
  place: "here" | "apart",
  backend: BackendSpec,
  mountpoint: string,
  { watch, ...options }: Omit<SupervisedMountOptions, "backendOptions">,
): Promise<SupervisedMount> {
  let server: Server & Pick<SupervisedMount, "restart">;
  const makeServer = async () => {
    const { requireSupervisable, Supervisor, loadKeeper } = await import("./supervision/index.ts");
    await requireSupervisable(backend, mountpoint, { ...options, watch });
    server = await (place === "here" ? Supervisor.load : loadKeeper)({ backend, options, watch });
    return server;
  };
  const mounted = await mountServer(makeServer, mountpoint, options);
  return { ...mounted, restart: () => server.restart() };
}

/**
 * As `mountInWorker`, but serves in a child process. When that dies, a new one takes over the connection, and open
 * files, working directories and listings keep working. Each unasked restart is told to `onError` as a "notice". After seven
 * failures in a row the mount ends as "aborted".
 * @throws what `mountInWorker` does, or OptionError for a backend or option that cannot be resumed.
 */
export async function mountSupervised(
  backend: string | URL,
  mountpoint: string,
  { backendOptions, ...options }: SupervisedMountOptions = {},
): Promise<SupervisedMount> {
  return supervise("apart", specOf(backend, backendOptions), mountpoint, options);
}
