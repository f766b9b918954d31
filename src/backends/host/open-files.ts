import type { Awaitable } from "../../filesystem/awaitable.ts";
import type { HostFile } from "./file.ts";

/** What files are opened on. */
interface Node<File> {
  /** Undefined while there are none, to keep a million nodes small. */
  openFiles: Set<File> | undefined;
}

/** The files that one mount has open. */
export class OpenFiles<File extends HostFile> {
  readonly #nodes = new Map<File, Node<File>>();

  add(node: Node<File>, file: File): File {
    this.#nodes.set(file, node);
    node.openFiles ??= new Set();
    node.openFiles.add(file);
    return file;
  }

  /** Serves as the handler of that name. */
  readonly release = ({ handle }: { readonly handle: File }): Awaitable<unknown> => {
    const node = this.#nodes.get(handle);
    if (!node) return;
    this.#nodes.delete(handle);
    node.openFiles?.delete(handle);
    if (node.openFiles?.size === 0) node.openFiles = undefined;
    return handle.close();
  };

  closeAll(): Promise<unknown> {
    return Promise.all([...this.#nodes.keys()].map((handle) => this.release({ handle })));
  }
}
