// Handlers for modes, owners, times and sizes.
import { now } from "../../../filesystem/attributes.ts";
import { type Awaitable, andThen } from "../../../filesystem/awaitable.ts";
import { errno } from "../../../filesystem/errors.ts";
import type { RequestOf } from "../../../filesystem/filesystem.ts";
import { NO_PATHS } from "../../../filesystem/paths/locks.ts";
import type { Caller } from "../../../filesystem/requests.ts";
import { waitFor, whileWanted } from "../callers.ts";
import { Directory, File, type Marks, type Node } from "../tree/nodes.ts";
import { pathOf, type Volume } from "../volume.ts";
import { changeFile, commit, type Handlers } from "./files.ts";
import { noteFailure, transfer } from "./renaming.ts";

const MARKS = ["mode", "uid", "gid", "atime", "mtime", "ctime"] as const;

export function attributeHandlers(volume: Volume): Handlers {
  const { tree, queue, settings, locks } = volume;

  function truncate(file: File, size: number, caller: Caller): Awaitable<unknown> {
    return changeFile(volume, file, { from: size, length: size, caller }, (scratch) => {
      scratch.truncate(size);
      file.size = size;
    });
  }

  /** Copies an object onto itself, with new metadata. */
  async function retag(file: File, marks: Marks, signal: AbortSignal): Promise<void> {
    const { key, stored, marks: before } = file;
    const release = tree.unsettled.hold(key);
    file.marks = { ...before, ...marks };
    const metadata = { ...stored?.metadata, ...volume.metadataFor(file) };
    try {
      file.stored = await transfer(volume, file, { key, base: stored ?? null, metadata, isInDoubt: false }, signal);
    } catch (error) {
      file.marks = before;
      noteFailure(volume, error, [file.parent]);
      throw error;
    } finally {
      release();
    }
  }

  /** Returns the keys that it queued. */
  function store(node: Node, marks: Marks, caller: Caller): Awaitable<string[]> {
    const queued = queue.latest(node.key);
    if (node instanceof File && !node.fate && !node.isChanged && !queued) {
      return node.overwriteBy(whileWanted(caller, (signal) => retag(node, marks, signal))).then(() => []);
    }
    node.mark(marks);
    if (node.fate || !node.parent) return [];
    if (node instanceof Directory) return [volume.queueMarker(node)];
    // The next close takes it along.
    if (node.isChanged) return [];
    node.isChanged = true;
    volume.seal(node);
    return [node.key];
  }

  function setMarks(node: Node, request: RequestOf<"setattr">): Awaitable<unknown> {
    const { caller } = request;
    const given = MARKS.flatMap((name) => (request[name] === undefined ? [] : [[name, request[name]]]));
    // Without a time of its own, it would follow a new mtime.
    const { mtime, atime = mtime ?? now() } = tree.attributesOf(node);
    const marks: Marks = { atime, ctime: now(), ...Object.fromEntries(given) };
    if (!settings.metadata || given.length === 0) return node.mark(marks);
    const claim = () =>
      node instanceof File ? { uses: NO_PATHS, changes: [pathOf(node)] } : { uses: [pathOf(node)], changes: NO_PATHS };
    const stored = andThen(waitFor(caller, volume.listings.describe(node)), () =>
      locks.run(claim, caller, () => store(node, marks, caller)),
    );
    return andThen(stored, (keys) => volume.acknowledge(caller, keys));
  }

  return {
    getattr: ({ inode }) => tree.attributesOf(tree.node(inode)),

    setattr(request) {
      const { inode, size, caller } = request;
      volume.checkWritable();
      const node = tree.node(inode);
      const describe = () => tree.attributesOf(node);
      if (node instanceof File && node.fate && node.opens === 0) {
        // A removal here has overtaken the call, which may as well have come first.
        if (node.fate === "removed") return describe();
        throw errno("ESTALE");
      }
      if (size === undefined) return andThen(setMarks(node, request), describe);
      const file = tree.file(inode);
      const resize = () =>
        andThen(truncate(file, size, caller), () =>
          // O_TRUNC comes this way too, and its file is stored when it is closed.
          andThen(setMarks(file, request), () => file.writers > 0 || commit(volume, file, caller)),
        );
      return andThen(volume.holding(file, resize), describe);
    },

    // A store has no size, but each file must fit on the staging disk.
    statfs() {
      const { bsize, blocks, bfree, bavail, files, ffree } = volume.staging.usage();
      return { bsize, blocks, bfree, bavail, files, ffree };
    },
  };
}
