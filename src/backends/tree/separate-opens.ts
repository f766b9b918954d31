// The kernel keeps one size and one page cache for an inode, and sendfile(2) goes by those even under direct I/O. Opens
// with different content cannot share them: a copy would be mixed, cut short, or wait for ever for the bytes that
// fstat(2) promised. Every open is preceded by a lookup, so each lookup of such a file gets an inode of its own.
import type { Entry } from "../../filesystem/attributes.ts";
import { andThen } from "../../filesystem/awaitable.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { handlersOf } from "../../filesystem/handlers.ts";
import type { Notify } from "../../filesystem/notify.ts";
import { wrap } from "../../filesystem/wrap.ts";
import { likeliestOpen, type OpenFile } from "./open-file.ts";

/** Beyond any id that the path layer will reach. */
const FIRST_ALIAS = 2 ** 52;

interface Alias {
  /** The path layer's inode. */
  readonly inode: number;
  /** More than one only if the file was reached without a lookup, as through /proc or a bind mount. */
  readonly opens: Set<OpenFile>;
}

/** Gives a new inode for each lookup whose entry has an `entryTimeout` of 0. */
export function withSeparateOpens(filesystem: Filesystem): Filesystem {
  const { init, lookup, forget, getattr, open, release } = handlersOf(filesystem);
  const aliases = new Map<number, Alias>();
  /** The ids under which the kernel knows each of the path layer's inodes. */
  const idsOf = new Map<number, Set<number>>();
  let nextAlias = FIRST_ALIAS;
  let notify: Notify | undefined;

  const inner = (id: number) => aliases.get(id)?.inode ?? id;

  function enter(entry: Entry | undefined): Entry | undefined {
    if (!entry) return undefined;
    const { inode } = entry;
    const id = entry.entryTimeout === 0 ? nextAlias++ : inode;
    idsOf.set(inode, (idsOf.get(inode) ?? new Set<number>()).add(id));
    if (id === inode) return entry;
    aliases.set(id, { inode, opens: new Set() });
    return { ...entry, inode: id };
  }

  const getattrOfOpen: typeof getattr = ({ inode, handle, caller }) =>
    getattr({ inode: inner(inode), handle: handle ?? likeliestOpen(aliases.get(inode)?.opens ?? [], caller), caller });

  return {
    ...wrap(filesystem, ({ request }, next) =>
      "inode" in request && aliases.has(request.inode) ? next({ ...request, inode: inner(request.inode) }) : next(),
    ),
    init(connection) {
      notify = connection.notify;
      return init(connection);
    },
    lookup: (request) => andThen(lookup(request), enter),
    getattr: getattrOfOpen,
    statx: getattrOfOpen,

    open: ({ inode, flags, caller }) =>
      andThen(open({ inode: inner(inode), flags, caller }), (opened) => {
        const file = opened?.handle as OpenFile;
        aliases.get(inode)?.opens.add(file);
        if (!opened?.directIo || !file.size) return opened;
        // splice(2) stops at the size from before the open, without asking. Storing the last byte raises that.
        const raised = notify?.store({ inode, offset: file.size - 1, data: file.lastByte });
        return andThen(
          raised?.catch(() => {}),
          () => opened,
        );
      }),

    release({ inode, handle, caller }) {
      aliases.get(inode)?.opens.delete(handle as OpenFile);
      return release({ inode: inner(inode), handle, caller });
    },

    forget({ inode: id }) {
      const inode = inner(id);
      const ids = idsOf.get(inode);
      aliases.delete(id);
      ids?.delete(id);
      if (ids?.size) return undefined;
      idsOf.delete(inode);
      return forget({ inode });
    },
  };
}
