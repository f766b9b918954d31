// Starts the processes and mounts that a run needs, and takes them down again in the right order.
import { chownSync, mkdtempSync, realpathSync, rmdirSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { quote } from "../../protocol/names.ts";
import { readMountinfo } from "../mount/mountinfo.ts";
import { unmount } from "../mount/unmount.ts";
import { OptionError } from "../options/index.ts";
import { type ChildModule, type Launch, type Patience, Remote } from "./processes/remote.ts";
import type {
  BackendSpec,
  ClientRole,
  KeeperRole,
  MountedServerRole,
  ServerRole,
  Usage,
  WorkshopRole,
} from "./processes/roles.ts";
import { FOLDER_PREFIX, newFolderName } from "./stage.ts";
import { codeOf } from "./workloads.ts";

export type TargetSpec = BackendSpec | { readonly directory: string };

/** A directory to measure, and what is known of its server. */
export interface Site {
  readonly label: string;
  /** Empty over the loopback. */
  readonly root: string;
  /** It has no directories, and nothing in it is anyone else's. */
  readonly flat?: boolean;
  /** Nothing that the kernel caches of it expires. */
  readonly isNative?: boolean;
  readonly pid?: number | undefined;
  readonly usage?: () => Promise<Usage>;
  /** Makes the kernel drop the names, attributes and data that it holds under a name in the root. */
  readonly forget?: (name: string) => Promise<void>;
}

export interface Target extends Site {
  readonly keeper: Pick<Remote<KeeperRole>, "call">;
  readonly clients: readonly Pick<Remote<ClientRole>, "call">[];
}

export interface ProgramTarget extends Site {
  /** The name in the root under which the programs work. */
  readonly folder: string;
  readonly workshop: Pick<Remote<WorkshopRole>, "call">;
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
  readonly #launch: Launch;
  readonly #clients: Remote<ClientRole>[] = [];
  readonly #keepers: { label: string; keeper: Pick<Remote<unknown>, "end"> }[] = [];
  readonly #servers: Remote<MountedServerRole>[] = [];
  readonly #mountpoints: string[] = [];

  constructor(patience: Patience, launch: Launch = {}) {
    this.#patience = patience;
    this.#launch = launch;
  }

  async overLoopback(spec: BackendSpec): Promise<Target> {
    const label = labelOf(spec);
    const all = this.#start<ServerRole & KeeperRole & ClientRole>("loopback", `the server of ${label}`);
    this.#keepers.push({ label, keeper: all });
    await all.call("start", spec, "");
    return { label, root: "", keeper: all, clients: [all], usage: () => all.call("usage") };
  }

  async mount(spec: TargetSpec, label = labelOf(spec)): Promise<Site> {
    if ("directory" in spec) return { label, root: existingDirectory(spec.directory) };
    const root = this.#newMountpoint();
    const server = this.#start<MountedServerRole>("server", `the server of ${label}`);
    this.#servers.push(server);
    await server.call("start", spec, root);
    const { pid } = server;
    return { label, root, pid, usage: () => server.call("usage"), forget: (name) => server.call("forget", name) };
  }

  /** All targets share the clients, since only one is measured at a time. */
  withClients(site: Site, clients: number): Target {
    while (this.#clients.length < clients) this.#clients.push(this.#start("client", "a client"));
    const keeper = this.#start<KeeperRole>("keeper", `the process that keeps the files of ${site.label}`);
    this.#keepers.push({ label: site.label, keeper });
    return { ...site, keeper, clients: this.#clients };
  }

  async withWorkshop(site: Site, folder = newFolderName()): Promise<ProgramTarget> {
    const workshop = this.#start<WorkshopRole>("workshop", `the process that runs programs on ${site.label}`);
    this.#keepers.push({ label: site.label, keeper: workshop });
    await workshop.call("open", join(site.root, folder));
    return { ...site, folder, workshop };
  }

  /** One in the temporary directory, where the programs' inputs are made and their right results are learned. */
  async plainWorkshop(): Promise<ProgramTarget["workshop"]> {
    return (await this.withWorkshop({ label: "the temporary directory", root: realpathSync(tmpdir()) })).workshop;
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

  #start<Role>(module: ChildModule, name: string): Remote<Role> {
    return new Remote(module, name, this.#patience, this.#launch);
  }

  #newMountpoint(): string {
    const mountpoint = realpathSync(mkdtempSync(join(tmpdir(), FOLDER_PREFIX)));
    this.#mountpoints.push(mountpoint);
    const { user } = this.#launch;
    if (user) chownSync(mountpoint, user.uid, user.gid);
    return mountpoint;
  }
}
