// `fusewire run` is three processes, which all share one user namespace:
//   the supervisor  the one that was started. It passes on signals, and ends as the command did.
//   the command     enter.ts in a new mount namespace, which mounts and then becomes the command.
//   the server      serve.ts, in a session of its own. It stays outside that namespace, so it never meets its mount.
// For an overlay, a fourth stays outside the user namespace, to give copies the ids that have no mapping inside.

import { checkOptions, type MountOptions, OptionError, parseOptionLists, refuseUnusable } from "../options/index.ts";

export interface Plan {
  readonly backend: string;
  readonly directory: string;
  readonly command: readonly string[];
  readonly optionLists: readonly string[];
  /** Options that the command line gives by flags of their own. */
  readonly flagOptions: Pick<MountOptions, "debug" | "record" | "recordContents">;
  readonly propagation: "private" | "slave" | "shared" | "unchanged";
  /** Whether we have entered a user namespace, and hold capabilities that the command must not get. */
  readonly inUserNamespace: boolean;
  /** The process that stayed outside that namespace for an overlay's sake, and our socket to it. */
  readonly deputy: { readonly pid: number; readonly socket: number } | undefined;
}

/** Whether the mount can spread to the namespace that we were started in. It never leaves a user namespace. */
export function mayEscape({ propagation, inUserNamespace }: Plan): boolean {
  return !inUserNamespace && (propagation === "shared" || propagation === "unchanged");
}

/** @throws OptionError for an option that is wrong, or that has no meaning here. */
export function optionsOf({ backend, directory, optionLists, flagOptions }: Plan) {
  if (directory === "") throw new OptionError("The mountpoint must be the path of a directory.");
  refuseUnusable("fusewire run", optionLists);
  const parsed = parseOptionLists(optionLists);
  const mount: MountOptions = { fsname: backend, ...parsed.mount, ...flagOptions };
  checkOptions(mount);
  return { mount, backend: parsed.backend };
}

/** A mount that has been made for the command. */
export interface Made {
  readonly pid: number;
  readonly namespaceInode: number;
  readonly target: string;
  readonly device: string;
}
