import { errno } from "../../filesystem/errors.ts";
import type { Source } from "../host/caching/index.ts";
import { during } from "../host/kept-directories.ts";
import { affectedBy } from "./markers.ts";
import type { Stack } from "./stack.ts";

/** How to watch an overlay's layers. A directory that appears in a further one is seen by the watch on its parent. */
export function sourceOf({ table, host }: Stack): Source {
  return {
    roots: table.root.layers.map(({ root }) => root),
    affectedBy,

    eachPart(inode, use) {
      const { layers, path, isRemoved } = table.get(inode);
      for (const layer of layers) {
        const loan = isRemoved ? undefined : layer.borrow(path);
        if (!loan) throw errno("ESTALE");
        const { volume } = loan.stat;
        during(loan, (fd) => use({ fd, volume, isLocal: host.volumeOf(layer.root, volume, fd).isLocal }));
      }
    },
  };
}
