import type { Filesystem } from "../../filesystem/filesystem.ts";
import { withCaching } from "../host/caching/index.ts";
import { OpenFiles } from "../host/open-files.ts";
import { withUnmappedIds } from "../host/unmapped/index.ts";
import { CopyUp } from "./copy-up.ts";
import type { Handlers } from "./handlers.ts";
import { metadataHandlers } from "./metadata.ts";
import { nameHandlers } from "./names.ts";
import type { OpenFile } from "./node.ts";
import { openingHandlers } from "./opening.ts";
import { layoutOf, type OverlayOptions } from "./options.ts";
import { removingHandlers } from "./removing.ts";
import { openStack } from "./setup.ts";
import { sourceOf } from "./watching.ts";

export type { OverlayOptions };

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
