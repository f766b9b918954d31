import { Dispatcher } from "../dispatch/dispatcher.ts";
import type { Observer } from "../dispatch/observer.ts";
import type { Filesystem } from "../filesystem/filesystem.ts";
import { attach } from "../mount/attach.ts";
import { MountError } from "../mount/errors.ts";
import { DeviceTransport } from "../transport/device.ts";
import { type Mounted, MountLifetime } from "./mounted.ts";
import { checkOptions, type MountOptions, OptionError } from "./options.ts";
import { OwnProcessGuard } from "./own-process.ts";

async function observersFor({ debug }: MountOptions): Promise<Observer[]> {
  if (!debug) return [];
  const { DebugLog } = await import("./debug-log.ts");
  return [new DebugLog(debug === true ? console.error : debug)];
}

/**
 * Mounts a filesystem on a directory and serves it on this thread. Resolves once the mount answers.
 *
 * The mount keeps the process alive, and is removed when the process exits. This thread must not wait on it: use
 * asynchronous calls inside the mount, never `*Sync` ones.
 * @throws OptionError for a wrong option, MountError if mounting fails, or what the filesystem's `init` threw.
 */
export async function mount(filesystem: Filesystem, mountpoint: string, options: MountOptions = {}): Promise<Mounted> {
  checkOptions(options);
  if (typeof mountpoint !== "string" || mountpoint === "" || mountpoint.includes("\0")) {
    throw new OptionError('The mountpoint must be the path of a directory, as in mount(filesystem, "mnt").');
  }
  const ownProcess = new OwnProcessGuard();
  const dispatcher = new Dispatcher(filesystem, { ...options, ownProcess, observers: await observersFor(options) });
  const attachment = await attach(mountpoint, options);
  ownProcess.device = attachment.fd;

  let transport: DeviceTransport | undefined;
  const lifetime = new MountLifetime(attachment, options, {
    disconnect: () => transport?.close(),
    async finish() {
      await Promise.all([dispatcher.close(), ownProcess.stop()]);
    },
  });
  try {
    transport = new DeviceTransport(attachment.fd, dispatcher, {
      spin: options.spin,
      onEnd: (error) => lifetime.lost(error),
    });
    const endedEarly = lifetime.closed.then(() => {
      throw new MountError("ENOTCONN", `${mountpoint} was unmounted before it was ready.`);
    });
    await Promise.race([dispatcher.ready, endedEarly]);
  } catch (error) {
    await lifetime.unmount({ force: true });
    throw error;
  }
  return {
    mountpoint: attachment.mountpoint,
    closed: lifetime.closed,
    unmount: (how) => lifetime.unmount(how),
    stats: () => dispatcher.stats(),
    [Symbol.asyncDispose]: () => lifetime.shutDown(),
  };
}
