import { errno } from "../../filesystem/errors.ts";
import { closing } from "../../sys/files.ts";
import type { Source } from "../host/caching/index.ts";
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
        const held = isRemoved ? undefined : layer.open(path);
        if (!held) throw errno("ESTALE");
        const { volume } = held.stat;
        closing(held.fd, (fd) => use({ fd, volume, isLocal: host.volumeOf(layer.root, volume, fd).isLocal }));
      }
    },
  };
}
