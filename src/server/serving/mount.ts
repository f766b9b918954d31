import { inspect } from "node:util";
import { NOTICE, safeReporter } from "../../dispatch/observers/index.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { attach } from "../../mount/attach.ts";
import type { Attachment } from "../../mount/attachment.ts";
import { MountError } from "../../mount/errors.ts";
import { givenDescriptor } from "../../mount/flags.ts";
import { checkOptions, isPath, type MountOptions, OptionError, refuseConflicts } from "../../options/index.ts";
import { requireOwnFiles } from "../../sys/installation.ts";
import { requireServingRuntime } from "../../sys/runtime.ts";
import { type Mounted, MountLifetime } from "./mounted.ts";
import { type Server, serverOnThisThread } from "./server.ts";

async function applyReadAhead(attachment: Attachment, { readAhead, onError }: MountOptions): Promise<void> {
  if (readAhead === undefined) return;
  const obstacle = (await import("../../mount/read-ahead.ts")).raiseReadAhead(attachment, readAhead);
  if (obstacle) safeReporter(onError)(new Error(obstacle), NOTICE);
}

/** Returns `readOnly`. @throws OptionError if that is not the one option. */
function checkRemount(options: { readonly readOnly: boolean }): boolean {
  if (typeof options?.readOnly === "boolean" && Object.keys(options).length === 1) return options.readOnly;
  throw new OptionError(`remount takes { readOnly: true } or { readOnly: false }, not ${inspect(options)}.`);
}

/** Checks the arguments, makes the server, and only then mounts, so that a mistake leaves nothing behind. */
export async function mountServer(
  makeServer: () => Promise<Server>,
  mountpoint: string,
  options: MountOptions,
): Promise<Mounted> {
  checkOptions(options);
  if (!isPath(mountpoint)) {
    throw new OptionError('The mountpoint must be the path of a directory, as in mount(filesystem, "mnt").');
  }
  if (givenDescriptor(mountpoint, options) !== undefined) refuseConflicts("fd", options);
  if (options.idmap !== undefined) refuseConflicts("idmap", options);
  requireServingRuntime();
  if (options.autoUnmount) requireOwnFiles(import.meta.url, "autoUnmount");
  const server = await makeServer();
  const attachment = await attach(mountpoint, options).catch(async (error: unknown) => {
    server.disconnect();
    await server.finish();
    throw error;
  });
  const lifetime = new MountLifetime(attachment, options, server);
  let lost = false;
  try {
    const started = server.start(attachment.fd, (error) => {
      lost = true;
      lifetime.lost(error);
    });
    await Promise.all([started, options.autoUnmount && lifetime.startAutoUnmount()]);
    await attachment.complete();
    await applyReadAhead(attachment, options);
    // With the new mount API, the mount has only now reached its directory.
    if (options.autoUnmount) await lifetime.startAutoUnmount();
  } catch (error) {
    await lifetime.unmount({ force: true });
    const endedEarly = lost && (error as NodeJS.ErrnoException | undefined)?.code === "ENOTCONN";
    throw endedEarly ? new MountError("ENOTCONN", `${mountpoint} was unmounted before it was ready.`) : error;
  }
  return {
    mountpoint: attachment.mountpoint,
    closed: lifetime.closed,
    notify: server.notify,
    unmount: (how) => lifetime.unmount(how),
    async remount(change) {
      await attachment.remount(checkRemount(change));
    },
    stats: () => server.stats(),
    [Symbol.asyncDispose]: () => lifetime.shutDown(),
  };
}

/**
 * Mounts a filesystem on a directory and serves it on this thread. Resolves once the mount answers.
 *
 * The mount keeps the process alive, and is removed when the process exits. This thread must not wait on it: use
 * asynchronous calls inside the mount, or `mountInWorker`.
 * @throws OptionError for a wrong option, MountError if mounting fails, or what the filesystem's `init` threw.
 */
export function mount(filesystem: Filesystem, mountpoint: string, options: MountOptions = {}): Promise<Mounted> {
  return mountServer(() => serverOnThisThread(filesystem, options), mountpoint, options);
}
