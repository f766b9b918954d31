import { errno } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { type Source, withCaching } from "../host/caching/index.ts";
import { during } from "../host/finding/kept-directories.ts";
import { OpenFiles } from "../host/opening.ts";
import { withUnmappedIds } from "../host/unmapped/index.ts";
import { CopyUp } from "./copy-up/index.ts";
import { metadataHandlers } from "./handlers/metadata.ts";
import { nameHandlers } from "./handlers/names.ts";
import { openingHandlers } from "./handlers/opening.ts";
import { removingHandlers } from "./handlers/removing.ts";
import { affectedBy } from "./layers/markers.ts";
import type { Handlers, OpenFile } from "./merged/node.ts";
import type { Stack } from "./merged/stack.ts";
import { layoutOf, type OverlayOptions } from "./options.ts";
import { openStack } from "./setup.ts";

export type { OverlayOptions };

/** How to watch an overlay's layers. A directory that appears in a further one is seen by the watch on its parent. */
function sourceOf({ table, host }: Stack): Source {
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

/**
 * Shows the `lower` directories merged, and keeps every change in `upper`. The directories are opened at once, so they
 * may be mounted over, and `upper` stays locked until the one mount that this serves has ended. Permission checks are
 * the kernel's, so keep `defaultPermissions` on.
 * @throws TypeError for a bad argument, or an Error with a `code`: ENOENT, ENOTDIR or EACCES for a bad directory,
 * EINVAL for directories that overlap, EBUSY for one that another overlay writes, EXDEV for `work` on another mount,
 * ENOTSUP for one that a later release wrote in another format.
 */
export function overlay(options: OverlayOptions): Filesystem {
  const { stack, close } = openStack(layoutOf(options));
  const copyUp = new CopyUp(stack);
  const opened = new OpenFiles<OpenFile>();
  const top = stack.table.root.layers[0];
  let destroyed = false;

  const filesystem: Handlers = {
    ...metadataHandlers(stack, copyUp),
    ...nameHandlers(stack, copyUp),
    ...removingHandlers(stack, copyUp),
    ...openingHandlers(stack, copyUp, opened),
    forget: ({ inode }) => stack.table.forget(inode),

    init(connection) {
      if (destroyed) throw new Error("This overlay was closed when its mount ended. Call overlay() again.");
      stack.host.init(connection);
      if (top.isUpper) stack.writable().begin();
    },

    async destroy() {
      destroyed = true;
      await copyUp.close();
      await opened.closeAll();
      stack.table.close();
      stack.host.close();
      close();
    },
  };
  // Without this handler, the kernel saves a request for every close.
  if (top.isUpper && !top.root.isLocal) filesystem.flush = (request) => request.handle.flush(request);
  // Only upper files are passed through.
  const stackedBacking = top.isUpper && top.root.isStacked;
  const served = withUnmappedIds(
    { ...filesystem, resumable: true, renameFlags: true, posixAcl: true, stackedBacking },
    (inode, caller, use) => stack.reachOwned(stack.table.get(inode), caller, use),
  );
  return withCaching(served, sourceOf(stack), { exclusive: options.exclusive, isReadOnly: !top.isUpper });
}
