import type { Filesystem } from "../../filesystem/filesystem.ts";
import { directoryHandlers } from "./directories.ts";
import { fileHandlers } from "./files.ts";
import { metadataHandlers } from "./metadata.ts";
import { type MemoryOptions, settingsFrom } from "./options.ts";
import { rename } from "./rename.ts";
import { Store } from "./store.ts";
import { xattrHandlers } from "./xattrs.ts";

export type { MemoryOptions };

/**
 * An empty filesystem held in memory, which behaves as tmpfs does. It leaves permission checks to the kernel, so
 * mount it with `defaultPermissions`, the default.
 *
 * Every handler is synchronous and works apart from the object, so `{ ...memory(), read }` replaces one. Attributes
 * and the bytes of a read are the filesystem's own, not copies: they follow later changes, and must not be written to.
 * @throws OptionError for an unknown option or a bad value.
 */
export function memory(options: MemoryOptions = {}): Filesystem {
  const store = new Store(settingsFrom(options));
  return {
    ...metadataHandlers(store),
    ...directoryHandlers(store),
    ...fileHandlers(store),
    ...xattrHandlers(store),
    rename: (request) => rename(store, request),
    renameFlags: true,
    posixAcl: true,
    exportable: true,
    init(connection) {
      store.accessTimes = connection;
    },
    forget: ({ inode }) => store.forget(inode),
  };
}
