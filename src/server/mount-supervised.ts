import { type BackendSpec, specOf } from "./backend-spec.ts";
import { mountServer } from "./mount.ts";
import type { Mounted } from "./mounted.ts";
import type { MountOptions } from "./options.ts";
import type { Setup } from "./remote/messages.ts";
import type { Server } from "./server.ts";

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

type RestartableServer = Server & Pick<SupervisedMount, "restart">;

async function mountWith(
  load: (setup: Setup) => Promise<RestartableServer>,
  backend: BackendSpec,
  mountpoint: string,
  { watch, ...options }: Omit<SupervisedMountOptions, "backendOptions">,
): Promise<SupervisedMount> {
  let server: RestartableServer;
  const makeServer = async () => {
    await (await import("./supervise/requirements.ts")).requireSupervisable(backend, mountpoint, { ...options, watch });
    server = await load({ backend, options, watch });
    return server;
  };
  const mounted = await mountServer(makeServer, mountpoint, options);
  return { ...mounted, restart: () => server.restart() };
}

/** This process is the supervisor, so it must not use the mount. */
export function superviseHere(
  backend: BackendSpec,
  mountpoint: string,
  options: SupervisedMountOptions,
): Promise<SupervisedMount> {
  return mountWith(
    async (setup) => (await import("./supervise/supervisor.ts")).Supervisor.load(setup),
    backend,
    mountpoint,
    options,
  );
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
  const spec = specOf(backend, backendOptions);
  return mountWith(
    async (setup) => (await import("./supervise/keeper.ts")).loadKeeper(setup),
    spec,
    mountpoint,
    options,
  );
}
