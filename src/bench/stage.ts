// The files that the workloads use: the benchmark's own where it may make them, and otherwise those that are there.
import { randomBytes } from "node:crypto";
import { posix } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { quote } from "../../protocol/names.ts";
import { FileType, typeOf } from "../filesystem/attributes.ts";
import type { Files } from "./driver.ts";
import {
  type Assignment,
  codeOf,
  isRefusal,
  KIB,
  LISTED_FILES,
  type Load,
  Unsupported,
  WORKLOADS,
  type WorkloadName,
} from "./workloads.ts";

export const FOLDER_PREFIX = "fusewire-bench-";
export const newFolderName = () => FOLDER_PREFIX + randomBytes(6).toString("hex");
/** How many names are examined in the search for a file to read. */
const SURVEYED_NAMES = 1000;
/** A filesystem may keep a hidden name until a RELEASE arrives, which close(2) does not wait for. */
export const RMDIR_PAUSES = [10, 50, 250];

export interface Prepared {
  /** One for each client. */
  readonly assignments: readonly Assignment[];
  readonly note?: string | undefined;
}

export class Stage {
  readonly #files: Files;
  readonly #signal: AbortSignal;
  readonly #onProgress: () => void;
  /** Empty for a flat filesystem, which is all ours. */
  readonly #folder: string;
  /** Everything that we made or let a client make, oldest first. Nothing else is ever removed. */
  readonly #made = new Map<string, "rmdir" | "unlink">();
  /** Why there is no folder of our own to work in, if there is none. */
  #obstacle: Promise<string | undefined> | undefined;
  #largest: Promise<{ path: string; size: number } | undefined> | undefined;

  constructor(files: Files, signal: AbortSignal, onProgress: () => void, flat = false) {
    this.#folder = flat ? "" : newFolderName();
    this.#files = files;
    this.#signal = signal;
    this.#onProgress = onProgress;
  }

  /** @throws Unsupported if the target has nothing that the workload could use. */
  async prepare({ workload, clients }: Load): Promise<Prepared> {
    this.#obstacle ??= this.#makeFolder();
    const obstacle = await this.#obstacle;
    if (obstacle) {
      const found = await this.#existing(workload, obstacle);
      const used = `${quote(`/${found.path}`)}${workload === "list" ? ` (names: ${found.size})` : ""}`;
      return {
        assignments: Array(clients).fill({ workload, ...found, own: false }),
        note: `used the existing ${used}`,
      };
    }
    const assignments: Assignment[] = [];
    for (let client = 0; client < clients; client++) {
      assignments.push({ workload, ...(await this.#own(workload, client)), own: true });
    }
    return { assignments };
  }

  /** Returns a sentence about what had to stay, if anything did. */
  async clear(): Promise<string | undefined> {
    let cause: string | undefined;
    for (const [path, how] of [...this.#made].reverse()) {
      const code = await this.#remove(path, how);
      cause ??= code && `${how}: ${code}`;
      this.#onProgress();
    }
    return cause && `the folder ${this.#folder} could not be removed (${cause})`;
  }

  async #remove(path: string, how: "rmdir" | "unlink", pauses = RMDIR_PAUSES): Promise<string | undefined> {
    try {
      await this.#files[how](path);
      return undefined;
    } catch (error) {
      const code = codeOf(error) ?? String(error);
      if (code !== "ENOTEMPTY" || pauses.length === 0) return code === "ENOENT" ? undefined : code;
      await sleep(pauses[0]);
      return this.#remove(path, how, pauses.slice(1));
    }
  }

  async #make(path: string, how: "mkdir" | "touch"): Promise<void> {
    if (this.#made.has(path)) return;
    this.#signal.throwIfAborted();
    // A call that breaks may have made the name all the same.
    this.#made.set(path, how === "mkdir" ? "rmdir" : "unlink");
    try {
      await this.#files[how](path);
    } catch (error) {
      if (isRefusal(error) || codeOf(error) === "EEXIST") this.#made.delete(path);
      throw error;
    }
    this.#onProgress();
  }

  /** Tries one file first, so as not to fill a filesystem from which nothing can be removed. */
  async #makeFolder(): Promise<string | undefined> {
    if (this.#folder === "") return undefined;
    const trial = `${this.#folder}/trial`;
    let attempt = "make a folder";
    try {
      await this.#make(this.#folder, "mkdir");
      attempt = "create a file";
      await this.#make(trial, "touch");
      attempt = "remove a file";
      await this.#files.unlink(trial);
      this.#made.delete(trial);
      return undefined;
    } catch (error) {
      if (isRefusal(error)) return `cannot ${attempt} (${codeOf(error)})`;
      throw error;
    }
  }

  async #own(workload: WorkloadName, client: number): Promise<{ path: string; size: number }> {
    if (workload === "lookup") return { path: this.#folder, size: 0 };
    if (workload === "list") {
      const path = this.#folder && `${this.#folder}/list`;
      if (path) await this.#make(path, "mkdir");
      for (let file = 0; file < LISTED_FILES; file++) await this.#make(posix.join(path, `listed-${file}`), "touch");
      return { path, size: path ? LISTED_FILES : (await this.#files.names(path)).length };
    }
    const path = posix.join(this.#folder, `${workload}-${client}`);
    if (workload === "create") this.#made.set(path, "unlink");
    else await this.#make(path, "touch");
    return { path, size: 0 };
  }

  async #existing(workload: WorkloadName, obstacle: string): Promise<{ path: string; size: number }> {
    const { writes, blocks } = WORKLOADS[workload];
    if (writes) throw new Unsupported(obstacle);
    if (workload === "lookup") return { path: "", size: 0 };
    if (workload === "list") return { path: "", size: (await this.#files.names("")).length };
    this.#largest ??= this.#findLargestFile();
    const file = await this.#largest;
    if (file && file.size >= (blocks?.size ?? 0)) return file;
    if (workload === "getattr") return { path: "", size: 0 };
    throw new Unsupported(`${obstacle}, and found no file${blocks ? ` of ${blocks.size / KIB} KiB or more` : ""}`);
  }

  async #findLargestFile(): Promise<{ path: string; size: number } | undefined> {
    let largest: { path: string; size: number } | undefined;
    const paths = [""];
    for (const path of paths) {
      this.#signal.throwIfAborted();
      try {
        const { mode, size } = await this.#files.stat(path);
        if (typeOf(mode) === FileType.file && size > (largest?.size ?? -1)) largest = { path, size };
        if (typeOf(mode) === FileType.directory && paths.length < SURVEYED_NAMES) {
          // A mirror of the temporary directory holds our own mountpoint.
          const names = (await this.#files.names(path)).filter((name) => !name.startsWith(FOLDER_PREFIX));
          paths.push(...names.slice(0, SURVEYED_NAMES - paths.length).map((name) => posix.join(path, name)));
        }
      } catch (error) {
        if (!isRefusal(error) && codeOf(error) !== "ENOENT") throw error;
      }
      this.#onProgress();
    }
    return largest;
  }
}
