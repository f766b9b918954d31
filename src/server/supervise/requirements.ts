import { realpath } from "node:fs/promises";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { canonicalMountpoint } from "../../mount/mountpoint.ts";
import type { BackendSpec } from "../backend-spec.ts";
import { isModule, splitPaths } from "../load-backend.ts";
import { type MountOptions, OptionError, type Placement } from "../options.ts";

function obstacleIn({ transport, passthrough, record }: MountOptions): string | undefined {
  if (transport === "uring") return "io_uring cannot be supervised: the kernel does not send a ring's requests again";
  if (passthrough) return "Passthrough cannot be supervised: a new server would not know the backing files";
  if (record !== undefined) return "A recording cannot be supervised: a new server would start the trace afresh";
}

function obstacleOf({ name, options }: BackendSpec): string | undefined {
  if (isModule(name) || options.upload !== "background" || options.staging !== undefined) return undefined;
  return "To be supervised, upload=background needs staging=DIR, where a new server finds the files that wait";
}

/** The files and directories that a backend is known to need. */
function pathsOf({ name, options }: BackendSpec): string[] {
  if (isModule(name)) return [name];
  if (typeof options.staging === "string") return [options.staging];
  if (name !== "overlay") return name.startsWith("mirror:") ? [name.slice("mirror:".length)] : [];
  const lists = [options.lowerdir, options.upperdir, options.workdir].filter((list) => typeof list === "string");
  return lists.flatMap(splitPaths);
}

/** @throws OptionError for what would keep a new server from taking over. */
export async function requireSupervisable(
  backend: BackendSpec,
  mountpoint: string,
  { watch, ...mountOptions }: MountOptions & Pick<Placement, "watch">,
): Promise<void> {
  if (watch !== undefined && typeof watch !== "boolean")
    throw new OptionError("The option watch must be true or false.");
  if (watch && !isModule(backend.name)) throw new OptionError("The option watch needs a module, such as ./my-fs.ts.");
  const obstacle = obstacleIn(mountOptions) ?? obstacleOf(backend);
  if (obstacle) throw new OptionError(`${obstacle}.`);
  // A wrong mountpoint is reported when mounting.
  const target = await canonicalMountpoint(mountpoint).catch(() => resolve(mountpoint));
  if (`${process.cwd()}/`.startsWith(`${target}/`)) {
    throw new OptionError(
      "This cannot be supervised: the mount would hide the working directory, where each new server starts. Mount it from another.",
    );
  }
  for (const path of [...pathsOf(backend), fileURLToPath(import.meta.url), process.execPath]) {
    if (`${await realpath(path).catch(() => resolve(path))}/`.startsWith(`${target}/`)) {
      throw new OptionError(
        `This cannot be supervised: the mount would hide ${path}, which each new server needs. Mount it elsewhere.`,
      );
    }
  }
}
