// A folder of the benchmark's own in one target, and the programs' runs in it.
import { createHash } from "node:crypto";
import { mkdirSync, rmdirSync, unlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { RMDIR_PAUSES } from "../stage.ts";
import { codeOf, isRefusal, Unsupported } from "../workloads.ts";
import { runCommands } from "./command.ts";
import type { Effect, Program, Rehearsed } from "./program.ts";
import { copyTree, describeTree, evictTree, exists, type Pulse, removeTree } from "./tree.ts";

const PULSE_MILLISECONDS = 50;

function pulseOf(onProgress: () => void, signal?: AbortSignal): Pulse {
  let last = 0;
  return () => {
    if (performance.now() - last < PULSE_MILLISECONDS) return undefined;
    last = performance.now();
    onProgress();
    return nextTurn().then(() => signal?.throwIfAborted());
  };
}

export class Workshop {
  readonly signal: AbortSignal;
  readonly pulse: Pulse;
  readonly #folder: string;
  readonly #onProgress: () => void;
  /** The names in the folder that we made or let a program make. Nothing else is ever removed. */
  readonly #made = new Set<string>();
  readonly #evicted = new Set<string>();
  #madeFolder = false;
  /** Why no program can run here: null if they can, and undefined until that is known. */
  #obstacle: string | null | undefined;
  /** By program, as others may run before one is checked. */
  readonly #printed = new Map<string, readonly string[]>();

  constructor(folder: string, signal: AbortSignal, onProgress: () => void) {
    this.#folder = folder;
    this.signal = signal;
    this.#onProgress = onProgress;
    this.pulse = pulseOf(onProgress, signal);
  }

  /**
   * The path of a name in the folder, which will be removed at the end with all that it holds.
   * @throws Unsupported if the target cannot hold the folder.
   */
  claim(name: string): string {
    if (this.#obstacle === undefined) this.#obstacle = this.#makeFolder();
    if (this.#obstacle) throw new Unsupported(this.#obstacle);
    this.#made.add(name);
    return join(this.#folder, name);
  }

  /** Puts the program's directory into the state that a run starts from. Returns whether that changed anything. */
  async prepare({ directory, source, makes }: Program): Promise<boolean> {
    const path = this.claim(directory);
    const isStale = makes !== undefined && exists(join(path, makes));
    if (isStale) await this.#remove(join(path, makes), this.pulse);
    if (exists(path)) return isStale;
    if (source === undefined) mkdirSync(path);
    else await copyTree(source, path, this.pulse);
    return true;
  }

  evict({ directory }: Program): Promise<void> {
    const mayBeDirty = !this.#evicted.has(directory);
    this.#evicted.add(directory);
    return evictTree(this.claim(directory), mayBeDirty, this.pulse);
  }

  /** Returns the seconds that it took. */
  async run({ name, directory, commands, removes, environment }: Program): Promise<number> {
    const cwd = removes ? this.#folder : this.claim(directory);
    const { seconds, lines } = await runCommands(commands, cwd, environment, this.signal);
    this.#printed.set(name, lines);
    return seconds;
  }

  /** What the last run came to. */
  async effect({ name, directory, makes, removes, proof, environment }: Program): Promise<Effect> {
    const path = this.claim(directory);
    let lines = this.#printed.get(name) ?? [];
    if (proof) lines = (await runCommands(proof, path, environment, this.signal)).lines;
    else if (makes !== undefined) lines = await describeTree(join(path, makes), this.pulse);
    else if (removes && exists(path)) throw new Error("the tree is still there");
    return { digest: createHash("sha1").update(lines.toSorted().join("\n")).digest("hex"), lines: lines.length };
  }

  /** Removes what a failed program left half done, so that no other starts from it. */
  async discard({ directory }: Program): Promise<void> {
    if (this.#made.has(directory)) await this.#remove(this.claim(directory), this.pulse);
  }

  /** Runs a program here, where the filesystem is trusted, to learn its right result. */
  async rehearse(program: Program): Promise<Rehearsed> {
    try {
      await this.prepare(program);
      await this.run(program);
      return { ...program, expected: await this.effect(program) };
    } catch (error) {
      this.signal.throwIfAborted();
      const where = error instanceof Unsupported ? "" : "it fails on a plain directory too: ";
      return { name: program.name, title: program.title, obstacle: where + (error as Error).message };
    } finally {
      await this.discard(program);
    }
  }

  /** Returns a sentence about what had to stay, if anything did. */
  async clear(): Promise<string | undefined> {
    // A folder that was there already goes with whoever made it.
    if (!this.#madeFolder) return undefined;
    const pulse = pulseOf(this.#onProgress);
    const causes: unknown[] = [];
    for (const name of this.#made) {
      await this.#remove(join(this.#folder, name), pulse).catch((error) => causes.push(error));
    }
    await patiently(() => rmdirSync(this.#folder)).catch((error) => causes.push(error));
    if (causes.length === 0) return undefined;
    return `the folder ${basename(this.#folder)} could not be removed (${codeOf(causes[0]) ?? causes[0]})`;
  }

  #remove(path: string, pulse: Pulse): Promise<void> {
    return patiently(() => (exists(path) ? removeTree(path, pulse) : undefined));
  }

  /** Tries one file first, so as not to fill a filesystem from which nothing can be removed. */
  #makeFolder(): string | null {
    let attempt = "make a folder";
    try {
      // The peer comparison makes it beforehand, in a source or a lower layer.
      if (exists(this.#folder)) return null;
      mkdirSync(this.#folder, 0o700);
      this.#madeFolder = true;
      attempt = "create a file";
      writeFileSync(join(this.#folder, "trial"), "", { flag: "wx" });
      attempt = "remove a file";
      unlinkSync(join(this.#folder, "trial"));
      return null;
    } catch (error) {
      if (isRefusal(error)) return `cannot ${attempt} (${codeOf(error)})`;
      this.#made.add("trial");
      throw error;
    }
  }
}

async function patiently(remove: () => unknown): Promise<void> {
  for (const pause of RMDIR_PAUSES) {
    try {
      await remove();
      return;
    } catch (error) {
      if (codeOf(error) !== "ENOTEMPTY" && codeOf(error) !== "ENOENT") throw error;
      await sleep(pause);
    }
  }
  await remove();
}
