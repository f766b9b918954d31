import type { Caller } from "../../../filesystem/requests.ts";
import type { HostRoot } from "../finding/root.ts";
import { type HostMount, hostMounts } from "../finding/volumes.ts";
import type { Part } from "./watches.ts";

/** What it takes to watch a host backend. Its handlers give a fresh `Stat`, and `lookup` and `getattr` never wait. */
export interface Source {
  readonly roots: readonly HostRoot[];
  /** Lends `use` each host directory that a directory is made of. */
  eachPart(inode: number, use: (part: Part) => void): void;
  /** The name that a host name has a bearing on: "" for the directory as a whole, undefined for none. Default: itself. */
  affectedBy?(name: string): string | undefined;
}

export function mountsInside({ roots }: Source): HostMount[] {
  const paths = roots.map((root) => root.path);
  return hostMounts().filter(({ target }) => paths.some((path) => target.startsWith(path)));
}

/** The server, where it looks at files for nobody else. No thread has its pid. */
export const SERVER: Caller = { uid: 0, gid: 0, pid: -1, signal: new AbortController().signal };
