// Joins the handlers to the path layer, and adds the options that work on inodes or callers.
import { type Awaitable, andThen, attempt } from "../filesystem/awaitable.ts";
import { errno } from "../filesystem/errors.ts";
import type { Filesystem } from "../filesystem/filesystem.ts";
import { handlersOf } from "../filesystem/handlers.ts";
import { fromPathsWith } from "../filesystem/paths/from-paths.ts";
import { wrap } from "../filesystem/wrap.ts";
import { LONGEST_TIMER_SECONDS } from "../options/index.ts";
import { handlersFor } from "./handlers.ts";
import type { Handle } from "./open-files.ts";
import type { Program } from "./program.ts";
import type { Options } from "./types.ts";

/** An open file may be handed to anybody. */
const ON_OPEN_FILES: ReadonlySet<string> = new Set(["read", "write", "flush", "fsync", "readdir", "fsyncdir"]);

function forOwnerAndRoot(filesystem: Filesystem): Filesystem {
  const owner = process.getuid?.();
  return wrap(filesystem, ({ operation, request: { caller } }, next) => {
    if (caller.uid !== 0 && caller.uid !== owner && !ON_OPEN_FILES.has(operation)) throw errno("EACCES");
    return next();
  });
}

function withAutoCache(filesystem: Filesystem): Filesystem {
  const { open, getattr, forget } = handlersOf(filesystem);
  const stamps = new Map<number, string>();
  const isUnchanged = (inode: number, stamp: string) => {
    const before = stamps.get(inode);
    stamps.set(inode, stamp);
    return before === stamp;
  };
  return {
    ...filesystem,
    open: (request) =>
      andThen(open(request), (opened) =>
        attempt(
          () => getattr({ ...request, handle: opened?.handle }),
          ({ size, mtime }) => ({ ...opened, keepCache: isUnchanged(request.inode, `${size} ${mtime}`) }),
          () => ({ ...opened, keepCache: false }),
        ),
      ),
    forget(request) {
      stamps.delete(request.inode);
      return forget(request);
    },
  };
}

/** Delays each `forget`, so that a name that is looked up again in time keeps its inode number. */
function remembering(filesystem: Filesystem, seconds: number): Filesystem {
  if (seconds > LONGEST_TIMER_SECONDS) return { ...filesystem, forget: undefined };
  const { lookup, forget, destroy } = handlersOf(filesystem);
  const timers = new Map<number, NodeJS.Timeout>();
  const cancel = (inode: number) => {
    clearTimeout(timers.get(inode));
    timers.delete(inode);
  };
  return {
    ...filesystem,
    lookup: (request) =>
      andThen(lookup(request), (entry) => {
        if (entry) cancel(entry.inode);
        return entry;
      }),
    forget({ inode }) {
      cancel(inode);
      const forgetNow = () => timers.delete(inode) && forget({ inode });
      timers.set(inode, setTimeout(forgetNow, seconds * 1000).unref());
    },
    destroy() {
      for (const inode of timers.keys()) cancel(inode);
      return destroy();
    },
  };
}

/**
 * `onSlowInit` is called if the program's `init` returns without having called back.
 * @throws TypeError for a wrong option.
 */
export function filesystemFor(program: Program, options: Options, onSlowInit = () => {}): Filesystem {
  const init = (): Awaitable<unknown> => {
    const started = program.call("init", [], () => true);
    if (started !== true) onSlowInit();
    return started;
  };
  const report = (error: unknown) => program.report(error, "init");
  // A program may well keep its files in memory, and has no way to say.
  const paths = fromPathsWith(
    { ...handlersFor(program, options), resumable: false, stackedBacking: false },
    { hidesNumbers: !options.useIno, pins: (handle: Handle) => !handle.byPath },
  );
  let filesystem: Filesystem = {
    ...paths,
    init: (connection) => andThen(paths.init?.(connection), () => attempt(init, () => undefined, report)),
    // Programs give no birth times.
    statx: undefined,
  };
  const remember = options.noforget ? Number.POSITIVE_INFINITY : Number(options.remember);
  if (options.autoCache && !options.kernelCache) filesystem = withAutoCache(filesystem);
  if (remember > 0) filesystem = remembering(filesystem, remember);
  return options.allowRoot ? forOwnerAndRoot(filesystem) : filesystem;
}
