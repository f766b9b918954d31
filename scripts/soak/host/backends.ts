import fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type * as Fusewire from "fusewire";
import { Random } from "../random.ts";
import { misbehave } from "./misbehaviour.ts";
import { pathStore } from "./path-store.ts";

export type BackendName = keyof ReturnType<typeof backendsOf>;

/** What the soak changes in a backend while it is mounted. */
export interface Controls {
  /** Writes wait for this. */
  gate: Promise<void> | undefined;
  /** Ends the chaos. */
  calm: boolean;
}

export const TREE_FILES = 8;
/** Differs between files and along each, so that a misplaced block shows. */
export const treeContent = (index: number) =>
  Buffer.from(Uint32Array.from({ length: 300_000 + index }, (_, word) => word * TREE_FILES + index).buffer);

const never = () => new Promise<never>(() => {});

function openDirectory(path: string): string {
  fs.mkdirSync(path, { recursive: true });
  fs.chmodSync(path, 0o777);
  return path;
}

export function backendsOf(library: typeof Fusewire, storage: string, seed: number, controls: Controls) {
  const { fromNodeFs, fromPaths, memory, mirror, overlay, tree, wrap } = library;
  const layers = () => ({ lower: openDirectory(join(storage, "lower")), upper: openDirectory(join(storage, "upper")) });
  return {
    memory: () => memory({ mode: 0o777, size: 2 ** 30 }),
    mirror: () => mirror(openDirectory(storage)),
    overlay: () => overlay(layers()),
    "exclusive mirror": () => mirror(openDirectory(storage), { exclusive: true }),
    "exclusive overlay": () => overlay({ ...layers(), exclusive: true }),
    paths: () => fromPaths(pathStore()),
    fromNodeFs: () => fromNodeFs(fs, openDirectory(storage)),

    tree() {
      const contents = Array.from({ length: TREE_FILES }, (_, index) => treeContent(index));
      return tree(Object.fromEntries(contents.map((bytes, index) => [index, index % 2 ? async () => bytes : bytes])));
    },

    faulty: () =>
      tree({
        throws() {
          throw new Error("a bug");
        },
        nonsense: () => 7 as never,
        late: () => sleep(100, "late"),
        never,
        fine: "fine",
      }),

    gated: () =>
      wrap(memory({ mode: 0o777 }), ({ operation }, next) =>
        operation === "write" && controls.gate ? controls.gate.then(() => next()) : next(),
      ),

    chaotic() {
      const random = new Random(seed);
      return wrap(memory({ mode: 0o777 }), (_, next) => {
        if (controls.calm) return next();
        if (random.oneIn(300)) return never();
        if (random.oneIn(300)) return sleep(200).then(() => next());
        if (random.oneIn(10)) return sleep(random.below(3)).then(() => next());
        return random.oneIn(15) ? misbehave(random) : next();
      });
    },
  };
}
