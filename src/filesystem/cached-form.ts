// A built-in backend lets the kernel keep more only while it is served as it was made. Whoever wraps or extends one
// must go on seeing the requests, so the faster form is no property that a copy would take along.
import type { Filesystem } from "./filesystem.ts";

/** What decides how much may be kept. */
export interface CachingOptions {
  readonly readOnly?: boolean | undefined;
  readonly allowOther?: boolean | undefined;
  readonly defaultPermissions?: boolean | undefined;
  readonly writebackCache?: boolean | undefined;
  readonly entryTimeout?: number | undefined;
  readonly attrTimeout?: number | undefined;
  readonly negativeTimeout?: number | undefined;
  readonly atime?: string | undefined;
  readonly passthrough?: boolean | undefined;
  readonly record?: string | undefined;
}

type MakeForm = (options: CachingOptions) => Filesystem | undefined;

const forms = new WeakMap<Filesystem, { readonly asMade: Filesystem; readonly make: MakeForm }>();

/** Returns `filesystem`. When it is mounted untouched, what `make` gives is served in its place. */
export function withCachedForm(filesystem: Filesystem, make: MakeForm): Filesystem {
  forms.set(filesystem, { asMade: { ...filesystem }, make });
  return filesystem;
}

function isUntouched(filesystem: Filesystem, asMade: Filesystem): boolean {
  const names = Object.keys({ ...filesystem, ...asMade }) as (keyof Filesystem)[];
  return names.every((name) => filesystem[name] === asMade[name]);
}

/** Whether the mount needs to see every open: for access times, to pass files through, or for a trace to replay. */
export function needsEveryOpen({ atime, passthrough, record }: CachingOptions): boolean {
  return atime === "strictatime" || passthrough === true || record !== undefined;
}

/** What to serve on a mount with these options. */
export function formToServe(filesystem: Filesystem, options: CachingOptions): Filesystem {
  const form = forms.get(filesystem);
  if (!form || needsEveryOpen(options) || !isUntouched(filesystem, form.asMade)) return filesystem;
  return form.make(options) ?? filesystem;
}
