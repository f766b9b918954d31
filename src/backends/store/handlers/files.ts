// Handlers for open files.
import { constants } from "node:fs";
import { quote } from "../../../../protocol/names.ts";
import { type Awaitable, andThen, attempt } from "../../../filesystem/awaitable.ts";
import { errno } from "../../../filesystem/errors.ts";
import type { Filesystem, RequestOf } from "../../../filesystem/filesystem.ts";
import type { Caller, Opened } from "../../../filesystem/requests.ts";
import { mayHoldOpen, waitFor } from "../callers.ts";
import type { Reader } from "../contents/prefetch.ts";
import { hasCode } from "../remote/calls.ts";
import { changedError } from "../remote/fetching.ts";
import type { Scratch } from "../staging/scratch.ts";
import { isSameObject } from "../tree/listings.ts";
import type { File } from "../tree/nodes.ts";
import type { Volume } from "../volume.ts";

export interface Handle {
  readonly file: File;
  readonly isWriter: boolean;
  /** Who opened it. */
  readonly pid: number;
  reader: Reader | undefined;
  isReported: boolean;
}

export type Handlers = Filesystem<Handle, undefined>;

const isWriting = (flags: number) => (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0;

export function openFile({ contents }: Volume, file: File, flags: number, { pid }: Caller): Handle {
  const isWriter = isWriting(flags);
  file.opens++;
  if (isWriter) file.writers++;
  contents.enlist(file);
  return { file, isWriter, pid, reader: undefined, isReported: false };
}

/** Changes a file's bytes from `from` on, of which only the first `length` are to stay. */
export function changeFile<Result>(
  volume: Volume,
  file: File,
  { from, length, caller }: { from: number; length: number; caller: Caller },
  change: (scratch: Scratch) => Result,
): Awaitable<Result> {
  let isAbandoned = false;
  const apply = (scratch: Scratch) => {
    // The caller has been told EINTR, and its data is gone.
    if (isAbandoned) throw errno("EINTR");
    const result = change(scratch);
    file.isChanged = true;
    volume.touch(file);
    return result;
  };
  const changed = volume.withRoom(caller, () =>
    waitFor(caller, volume.contents.withScratch(file, from, length, apply)),
  );
  if (!(changed instanceof Promise)) return changed;
  return changed.finally(() => {
    isAbandoned = true;
  });
}

/** Queues a file's changes, and waits for the store if the mount does or the caller `insists`. */
export function commit(volume: Volume, file: File, caller: Caller, insists = false): Awaitable<unknown> {
  let stored: Promise<void> | undefined;
  const queued = volume.using(file, "", caller, () => {
    volume.seal(file);
    if (file.failure) throw file.failure;
    if (!file.fate) stored = insists ? volume.queue.finish(file.key) : volume.queue.acknowledge(file.key);
  });
  return andThen(queued, () => waitFor(caller, stored));
}

export function fileHandlers(volume: Volume): Handlers {
  const { tree, listings, contents, fetcher, settings } = volume;

  const download = (file: File, caller: Caller) =>
    volume.withRoom(caller, () => waitFor(caller, contents.download(file)));

  async function confirm(file: File): Promise<void> {
    const { key, stored } = file;
    await tree.unsettled.during(async (wasHeld) => {
      if (isSameObject(stored, await fetcher.stat(key)) || wasHeld(key)) return;
      listings.supersede(file);
      if (file.fate) throw changedError(key);
    });
  }

  /** Finds out now whether another writer has been here. At ESTALE the kernel looks again, and opens their version. */
  function prepare(handle: Handle, caller: Caller): Awaitable<unknown> {
    const { file, isWriter } = handle;
    const { stored } = file;
    if (!stored || file.isChanged || tree.unsettled.has(file.key)) return;
    const isTrusted = listings.isRecent(file.confirmedAt);
    if (isWriter) {
      const mayAsk = fetcher.hasHead && stored.version !== undefined;
      return mayAsk && !(isTrusted && settings.upload === "background") ? waitFor(caller, confirm(file)) : undefined;
    }
    if (file.scratch || file.size === 0) return;
    handle.reader = contents.readerOf(file);
    if (!handle.reader) return download(file, caller);
    return isTrusted ? undefined : waitFor(caller, handle.reader.begin());
  }

  function close({ file, reader, isWriter }: Handle): Awaitable<void> {
    reader?.close();
    if (isWriter) file.writers--;
    // A mapping may have been written after the last close, and an empty file is held back until now.
    const sealed =
      isWriter && file.writers === 0 ? volume.using(file, "", undefined, () => volume.seal(file)) : undefined;
    return andThen(sealed, () => {
      file.opens--;
      volume.tidy(file);
    });
  }

  function readStored(handle: Handle, buffer: Buffer, offset: number, caller: Caller): Awaitable<Buffer> {
    const { file } = handle;
    handle.reader ??= contents.readerOf(file);
    const { reader } = handle;
    const wait = (work: Awaitable<unknown>) => waitFor(caller, work);
    return attempt(
      () => (reader ? reader.read(buffer, offset, wait) : andThen(download(file, caller), () => buffer)),
      // It may have been written to meanwhile.
      (bytes) => file.scratch?.read(buffer, offset) ?? bytes,
      (error) => {
        if (file.scratch && !hasCode(error, "EINTR")) return file.scratch.read(buffer, offset);
        if (hasCode(error, "ESTALE") && !handle.isReported) {
          handle.isReported = true;
          settings.log(`${quote(file.key)} was changed or removed by another writer while it was being read.`);
        }
        throw error;
      },
    );
  }

  function open(request: RequestOf<"open">): Awaitable<Opened<Handle>> {
    const { inode, flags, caller } = request;
    const file = tree.file(inode);
    if (file.overwriting && !file.scratch) return andThen(waitFor(caller, file.overwriting), () => open(request));
    if (isWriting(flags)) volume.checkWritable();
    if (file.fate === "superseded" || (file.fate && !file.scratch)) throw errno("ESTALE");
    const handle = openFile(volume, file, flags, caller);
    // An inode is one version, so what the kernel has of it stays right.
    const opened = { handle, keepCache: file.stored?.version !== undefined || file.scratch !== undefined };
    const prepared = file.fate ? undefined : prepare(handle, caller);
    if (!(prepared instanceof Promise)) return opened;
    return prepared.then(
      () => opened,
      (error: unknown) => andThen(close(handle), () => Promise.reject(error)),
    );
  }

  return {
    open,

    read({ handle, offset, allocate, caller }) {
      const { file } = handle;
      if (offset >= file.size) return [];
      return file.scratch ? file.scratch.read(allocate(), offset) : readStored(handle, allocate(), offset, caller);
    },

    write({ handle: { file }, offset, data, caller }) {
      return changeFile(volume, file, { from: offset, length: Infinity, caller }, (scratch) => {
        const count = scratch.write(data, offset);
        file.size = Math.max(file.size, offset + count);
        return count;
      });
    },

    flush({ handle: { file, isWriter, pid }, caller }) {
      if (!isWriter) return;
      if (!file.isChanged || file.size > 0 || file.fate) return commit(volume, file, caller);
      // For `>`, a shell opens the file, duplicates the descriptor and closes the first, all before any write.
      if (file.writers > 1) return;
      return mayHoldOpen([pid, caller.pid], file.name).then((isHeld) => isHeld || commit(volume, file, caller));
    },

    fsync: ({ handle, caller }) => commit(volume, handle.file, caller, true),

    release: ({ handle }) => close(handle),
  };
}
