import { realpath } from "node:fs/promises";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { canonicalMountpoint } from "../../mount/mountpoint.ts";
import { type MountOptions, OptionError, type Placement, refuseConflicts } from "../../options/index.ts";
import { type BackendSpec, isModule, pathsToResume } from "../loading/index.ts";

/** @throws OptionError for what would keep a new server from taking over. */
export async function requireSupervisable(
  backend: BackendSpec,
  mountpoint: string,
  { watch, ...mountOptions }: MountOptions & Pick<Placement, "watch">,
): Promise<void> {
  if (watch !== undefined && typeof watch !== "boolean")
    throw new OptionError("The option watch must be true or false.");
  if (watch && !isModule(backend.name)) throw new OptionError("The option watch needs a module, such as ./my-fs.ts.");
  refuseConflicts("supervise", mountOptions);
  const needed = pathsToResume(backend);
  // A wrong mountpoint is reported when mounting.
  const target = await canonicalMountpoint(mountpoint).catch(() => resolve(mountpoint));
  if (`${process.cwd()}/`.startsWith(`${target}/`)) {
    throw new OptionError(
      "This cannot be supervised: the mount would hide the working directory, where each new server starts. Mount it from another.",
    );
  }
  for (const path of [...needed, fileURLToPath(import.meta.url), process.execPath]) {
    if (`${await realpath(path).catch(() => resolve(path))}/`.startsWith(`${target}/`)) {
      throw new OptionError(
        `This cannot be supervised: the mount would hide ${path}, which each new server needs. Mount it elsewhere.`,
      );
    }
  }
}
