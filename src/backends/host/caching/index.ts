// How much the kernel may keep of a host backend that is mounted as it was made.
import { type CachingOptions, withCachedForm } from "../../../filesystem/cached-form.ts";
import type { Filesystem } from "../../../filesystem/filesystem.ts";
import { mountsInside, type Source } from "./source.ts";
import { watched } from "./watched.ts";
import { withoutOpendirs } from "./without-opendirs.ts";
import { withoutOpens } from "./without-opens.ts";

export { SERVER, type Source } from "./source.ts";

interface Caching {
  /** Nothing changes the host's files but this mount. */
  readonly exclusive: boolean | undefined;
  /** Opening a file to write must fail. */
  readonly isReadOnly: boolean;
}

/**
 * Locks and errors on close belong to an open file, and so do another user's rights. A mount inside the source may be
 * read-only, or make its files up.
 */
function needsOpens(filesystem: Filesystem, source: Source, { isReadOnly }: Caching, options: CachingOptions): boolean {
  if (filesystem.flush || filesystem.setlk || options.allowOther || options.defaultPermissions === false) return true;
  return (isReadOnly && !options.readOnly) || mountsInside(source).some(({ type }) => !type.startsWith("fuse"));
}

export function withCaching(filesystem: Filesystem, source: Source, caching: Caching): Filesystem {
  return withCachedForm(filesystem, (options) => {
    // Where the kernel checks nothing, an open is what makes the host check.
    const form = options.defaultPermissions === false ? filesystem : withoutOpendirs(filesystem);
    if (caching.exclusive)
      return { ...(needsOpens(filesystem, source, caching, options) ? form : withoutOpens(form)), exclusive: true };
    const hasTimeouts = (options.entryTimeout ?? options.attrTimeout ?? options.negativeTimeout) !== undefined;
    if (hasTimeouts || !source.roots.every(({ isLocal }) => isLocal)) return undefined;
    return watched(form, source, options);
  });
}
