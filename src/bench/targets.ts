// Starts the processes and mounts that a run needs, and takes them down again in the right order.
import { mkdtempSync, realpathSync, rmdirSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { quote } from "../../protocol/names.ts";
import { readMountinfo } from "../mount/mountinfo.ts";
import { unmount } from "../mount/unmount.ts";
import { OptionError } from "../server/options.ts";
import { type Patience, Remote } from "./processes/remote.ts";
import type { BackendSpec, ClientRole, KeeperRole, ServerRole } from "./processes/roles.ts";
import { FOLDER_PREFIX } from "./stage.ts";
import { codeOf } from "./workloads.ts";

export type TargetSpec = BackendSpec | { readonly directory: string };

export interface Target {
  readonly label: string;
  /** Empty over the loopback. */
  readonly root: string;
  readonly keeper: Pick<Remote<KeeperRole>, "call">;
  readonly clients: readonly Pick<Remote<ClientRole>, "call">[];
  /** Undefined for a directory, whose server is not ours. */
  readonly server: Pick<Remote<ServerRole>, "call"> | undefined;
}

export function labelOf(spec: TargetSpec): string {
  if ("directory" in spec) return `--dir ${spec.directory}`;
  return spec.options.length > 0 ? `${spec.backend} -o ${spec.options.join(",")}` : spec.backend;
}

function existingDirectory(path: string): string {
  let cause = "ENOTDIR";
  try {
    if (statSync(path).isDirectory()) return realpathSync(path);
  } catch (error) {
    cause = codeOf(error) ?? cause;
  }
  throw new OptionError(`Cannot measure ${quote(path)} (${cause}). Give --dir a directory that exists.`);
}

/** A server that ends well has done this itself. */
async function removeMountpoint(mountpoint: string): Promise<string | undefined> {
  try {
    if (readMountinfo().some(({ target }) => target === mountpoint)) await unmount(mountpoint, { lazy: true });
    rmdirSync(mountpoint);
    return undefined;
  } catch (error) {
    return codeOf(error) === "ENOENT" ? undefined : `${mountpoint} could not be removed (${codeOf(error)})`;
  }
}

export class Targets {
  readonly #patience: Patience;
  readonly #clients: Remote<ClientRole>[] = [];
  readonly #keepers: { label: string; keeper: Pick<Remote<unknown>, "end"> }[] = [];
  readonly #servers: Remote<ServerRole>[] = [];
  readonly #mountpoints: string[] = [];

  constructor(patience: Patience) {
    this.#patience = patience;
  }

  async overLoopback(spec: BackendSpec): Promise<Target> {
    const label = labelOf(spec);
    const all = new Remote<ServerRole & KeeperRole & ClientRole>("loopback", `the server of ${label}`, this.#patience);
    this.#keepers.push({ label, keeper: all });
    await all.call("start", spec, "");
    return { label, root: "", keeper: all, clients: [all], server: all };
  }

  /** All targets share the clients, since only one is measured at a time. */
  async throughKernel(spec: TargetSpec, clients: number): Promise<Target> {
    const label = labelOf(spec);
    const root = "directory" in spec ? existingDirectory(spec.directory) : this.#newMountpoint();
    while (this.#clients.length < clients) this.#clients.push(new Remote("client", "a client", this.#patience));
    const keeper = new Remote<KeeperRole>("keeper", `the process that keeps the files of ${label}`, this.#patience);
    this.#keepers.push({ label, keeper });
    let server: Remote<ServerRole> | undefined;
    if ("backend" in spec) {
      server = new Remote("server", `the server of ${label}`, this.#patience);
      this.#servers.push(server);
      await server.call("start", spec, root);
    }
    return { label, root, keeper, clients: this.#clients, server };
  }

  /** Resolves with a sentence for each thing that had to stay. It never rejects. */
  async close(): Promise<string[]> {
    await Promise.all(this.#clients.map((client) => client.end()));
    const files = await Promise.all(
      this.#keepers.map(async ({ label, keeper }) => {
        const left = await keeper.end();
        return left && `${label}: ${left}`;
      }),
    );
    await Promise.all(this.#servers.map((server) => server.end()));
    const mounts = await Promise.all(this.#mountpoints.map(removeMountpoint));
    return [...files, ...mounts].filter((left) => left !== undefined);
  }

  #newMountpoint(): string {
    const mountpoint = realpathSync(mkdtempSync(join(tmpdir(), FOLDER_PREFIX)));
    this.#mountpoints.push(mountpoint);
    return mountpoint;
  }
}
