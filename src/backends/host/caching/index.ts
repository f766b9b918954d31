// How much the kernel may keep of a host backend that is mounted as it was made.
import { type CachingOptions, withCachedForm } from "../../../filesystem/cached-form.ts";
import type { Filesystem } from "../../../filesystem/filesystem.ts";
import type { Source } from "./source.ts";
import { watched } from "./watched.ts";
import { withoutOpendirs } from "./without-opendirs.ts";
import { withoutOpens } from "./without-opens.ts";

export { SERVER, type Source } from "./source.ts";

export interface Caching {
  /** Nothing changes the host's files but this mount. */
  readonly exclusive: boolean | undefined;
  /** Opening a file to write must fail. */
  readonly isReadOnly: boolean;
}

function exclusiveForm(filesystem: Filesystem, { isReadOnly }: Caching, options: CachingOptions): Filesystem {
  // Locks and errors on close belong to an open file, and so do another user's rights.
  const needsOpens = filesystem.flush || filesystem.setlk || options.allowOther || (isReadOnly && !options.readOnly);
  const form = withoutOpendirs(filesystem);
  return { ...(needsOpens ? form : withoutOpens(form)), exclusive: true };
}

export function withCaching(filesystem: Filesystem, source: Source, caching: Caching): Filesystem {
  return withCachedForm(filesystem, (options) => {
    if (caching.exclusive) return exclusiveForm(filesystem, caching, options);
    const hasTimeouts = (options.entryTimeout ?? options.attrTimeout ?? options.negativeTimeout) !== undefined;
    if (hasTimeouts || !source.roots.every(({ isLocal }) => isLocal)) return undefined;
    return watched(withoutOpendirs(filesystem), source);
  });
}
