import type { Filesystem, MethodName } from "./filesystem.ts";
import { DECLARATIONS, METHOD_NAMES } from "./handlers.ts";
import type { PathFilesystem } from "./paths/path-filesystem.ts";

/** These keep the books, and failing them would only leak. */
const NEVER_INTERCEPTED = ["init", "destroy", "forget", "recall", "release", "releasedir"] as const;

type Handler = (request: never) => unknown;
type MethodOf<Wrapped> = Exclude<Extract<keyof Wrapped, MethodName>, (typeof NEVER_INTERCEPTED)[number]>;

/** One call of a handler. Testing `operation` narrows the type of `request`. */
export type Intercepted<Wrapped = Filesystem> = {
  [Method in MethodOf<Wrapped>]-?: NonNullable<Wrapped[Method]> extends (request: infer Request) => unknown
    ? { readonly operation: Method; readonly request: Request }
    : never;
}[MethodOf<Wrapped>];

/**
 * Puts a function around every handler of an inode or path filesystem, to log, deny, delay or fail operations.
 * It returns what `next()` does, or a promise of that, or throws. `next` may be given a changed request.
 *
 * Only handlers that the filesystem has are intercepted, and never `init`, `destroy`, `forget`, `recall` or the releases.
 */
export function wrap<Wrapped extends Filesystem | PathFilesystem>(
  filesystem: Wrapped,
  around: (call: Intercepted<Wrapped>, next: (request?: Intercepted<Wrapped>["request"]) => unknown) => unknown,
): Wrapped {
  const wrapped: Record<string, unknown> = { ...filesystem };
  // A class may declare through a getter, which spreading misses.
  for (const name of Object.keys(DECLARATIONS)) if (name in filesystem) wrapped[name] = Reflect.get(filesystem, name);
  const exempt: readonly string[] = NEVER_INTERCEPTED;
  for (const operation of METHOD_NAMES) {
    const handler = (filesystem as Record<string, Handler | undefined>)[operation]?.bind(filesystem);
    if (!handler) continue;
    wrapped[operation] = exempt.includes(operation)
      ? handler
      : (request: never) => around({ operation, request } as never, (changed = request) => handler(changed as never));
  }
  return wrapped as Wrapped;
}
