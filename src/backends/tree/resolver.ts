import { performance } from "node:perf_hooks";
import { type Awaitable, andThen } from "../../filesystem/awaitable.ts";
import type { PathRequest } from "../../filesystem/paths/path-filesystem.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { type Directory, directoryOf, GeneratedDirectory, type Node } from "./nodes.ts";

const KEEP_MILLISECONDS = 1000;

export interface Found<Kind extends Node = Node> {
  readonly node: Kind;
  /** It lies in a generated directory, so the kernel must not keep its size or content. */
  readonly changeable: boolean;
}

/** Finds the node at a path. */
export class Resolver {
  readonly #root: Node;
  /** Recent results by path, oldest first, so that `ls -l` does not generate a directory once for each name. */
  readonly #recent = new Map<string, { readonly entries: Directory; readonly time: number }>();

  constructor(root: Node) {
    this.#root = root;
  }

  find({ path, caller }: PathRequest): Awaitable<Found | undefined> {
    return this.#walk(this.#root, path === "/" ? [""] : path.split("/"), 1, false, caller);
  }

  generate(directory: GeneratedDirectory, { path, caller }: PathRequest): Awaitable<Directory> {
    return andThen(directory.list({ path, caller }), (value) => {
      const entries = directoryOf(value, path);
      this.#recent.delete(path);
      this.#recent.set(path, { entries, time: performance.now() });
      return entries;
    });
  }

  /** A write may have changed what the functions return. */
  outdate(): void {
    this.#recent.clear();
  }

  #walk(from: Node, names: string[], next: number, changeable: boolean, caller: Caller): Awaitable<Found | undefined> {
    let node: Node | undefined = from;
    for (let name = names[next]; name !== undefined; name = names[++next]) {
      if (node instanceof GeneratedDirectory) {
        const entries = this.#entriesWith(name, node, { path: names.slice(0, next).join("/") || "/", caller });
        return andThen(entries, (directory) => this.#walk(directory, names, next, true, caller));
      }
      node = node instanceof Map ? node.get(name) : undefined;
    }
    return node && { node, changeable };
  }

  #entriesWith(name: string, directory: GeneratedDirectory, request: PathRequest): Awaitable<Directory> {
    const oldest = performance.now() - KEEP_MILLISECONDS;
    for (const [path, { time }] of this.#recent) {
      if (time > oldest) break;
      this.#recent.delete(path);
    }
    const entries = this.#recent.get(request.path)?.entries;
    return entries?.has(name) ? entries : this.generate(directory, request);
  }
}
