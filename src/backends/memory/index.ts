import { withCachedForm } from "../../filesystem/cached-form.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { Announcer } from "./announcing.ts";
import { directoryHandlers } from "./directories.ts";
import { fileHandlers } from "./files.ts";
import { metadataHandlers } from "./metadata.ts";
import { type MemoryOptions, settingsFrom } from "./options.ts";
import { Store } from "./store.ts";
import { xattrHandlers } from "./xattrs.ts";

export type { MemoryOptions };

/**
 * An empty filesystem held in memory, which behaves as tmpfs does. It leaves permission checks to the kernel, so
 * mount it with `defaultPermissions`, the default.
 *
 * Mounted as it is, it is `exclusive`, so the kernel keeps all that it has read. A copy or wrapper is not, and
 * nor is one that the program has changed by calling its handlers.
 *
 * Every handler is synchronous and works apart from the object, so `{ ...memory(), read }` replaces one. Attributes
 * and the bytes of a read are the filesystem's own, not copies: they follow later changes, and must not be written to.
 * @throws OptionError for an unknown option or a bad value.
 */
export function memory(options: MemoryOptions = {}): Filesystem {
  let isKept = false;
  const store = new Store(settingsFrom(options));
  const handlers: Filesystem = {
    ...metadataHandlers(store),
    ...directoryHandlers(store),
    ...fileHandlers(store),
    ...xattrHandlers(store),
    renameFlags: true,
    posixAcl: true,
    exportable: true,
    init(connection) {
      store.accessTimes = connection;
    },
    forget: ({ inode }) => store.forget(inode),
  };
  const announcer = new Announcer((parent, name) => store.find(parent)?.directory?.get(name)?.inode);
  const exclusive: Filesystem = {
    ...handlers,
    exclusive: true,
    lookup(request) {
      const entry = handlers.lookup?.(request);
      // A notification comes too late for a program that makes a file itself, and looks for it at once.
      if (!entry && announcer.isInUse) throw errno("ENOENT");
      return entry;
    },
    init(connection) {
      store.accessTimes = connection;
      announcer.notify = connection.notify;
    },
    destroy() {
      announcer.notify = undefined;
      isKept = false;
    },
  };
  return withCachedForm(announcer.around(handlers), () => {
    if (isKept || announcer.isInUse) return undefined;
    isKept = true;
    return exclusive;
  });
}
