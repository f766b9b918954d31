import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { Opcode } from "../../../../protocol/constants.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { InHeader } from "../../../../protocol/layouts/connection.ts";
import { WriteIn } from "../../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../../protocol/offsets.ts";
import type { Agreement } from "../../../dispatch/connection/index.ts";
import { Dispatcher } from "../../../dispatch/dispatcher.ts";
import type { Channel, Region, Reply } from "../../../dispatch/messages/index.ts";
import { Handles, type OpenHandle } from "../../../dispatch/open-files/index.ts";
import type { DispatcherOptions } from "../../../dispatch/session.ts";
import type { DirectoryEntry } from "../../../filesystem/attributes.ts";
import type { Filesystem } from "../../../filesystem/filesystem.ts";
import { handlersOf } from "../../../filesystem/handlers.ts";
import { hasPrivileges } from "../../../filesystem/modes.ts";
import { OptionError } from "../../../options/index.ts";
import { Bindings } from "./bindings.ts";
import type { Journal } from "./journal.ts";
import { lastingFilesystem } from "./lasting-filesystem.ts";
import { restore } from "./restore.ts";

const HEADER = offsetsOf(InHeader);
const WRITE_FLAGS = InHeader.baseSize + WriteIn.getOffsetOf("flags");
/** Of an id's upper half. The top bit marks a request that is sent again. */
const ID_MASK = 0x7fff_ffff;

/** These must not be applied twice. Nor must an appending WRITE; every other request can simply be served again. */
const ONCE_ONLY: ReadonlySet<number> = new Set(
  (
    [
      "SETATTR",
      "MKNOD",
      "MKDIR",
      "SYMLINK",
      "LINK",
      "UNLINK",
      "RMDIR",
      "RENAME",
      "RENAME2",
      "CREATE",
      "TMPFILE",
      "SETXATTR",
      "REMOVEXATTR",
      "FALLOCATE",
      "COPY_FILE_RANGE",
      "COPY_FILE_RANGE_64",
      "IOCTL",
    ] as const
  ).map((name) => Opcode[name]),
);

/** Whether every request with this opcode can be left to a successor. A release may be writing out data. */
export function mayRepeat(opcode: number): boolean {
  return opcode !== Opcode.WRITE && opcode !== Opcode.RELEASE && !ONCE_ONLY.has(opcode);
}

/** These have queues of their own, and overtake requests that are sent again. */
const OVERTAKING: ReadonlySet<number> = new Set([Opcode.FORGET, Opcode.BATCH_FORGET, Opcode.INTERRUPT]);

/** Requests that are sent again come first. One that has not come this long after a new one was answered after all. */
const DOUBT_MILLISECONDS = 5000;

/** @throws OptionError saying why a new process could not take the filesystem over. */
export function requireResumable(filesystem: Filesystem): void {
  if (!filesystem.resumable) {
    throw new OptionError(
      "This backend cannot be supervised: its files live in the server's memory, and would die with it. One whose data lives outside declares resumable: true.",
    );
  }
  if (filesystem.setlk || filesystem.flock) {
    throw new OptionError(
      "A backend with lock handlers cannot be supervised: a new server would not hold the locks. Leave them to the kernel.",
    );
  }
}

class JournaledHandles extends Handles {
  readonly #journal: Journal;

  constructor(journal: Journal) {
    super(journal.state.lastHandle);
    this.#journal = journal;
  }

  override add(handle: OpenHandle): number {
    const id = super.add(handle);
    this.#journal.record("opened", id, handle.inode, handle.flags, handle.isDirectory);
    return id;
  }

  override delete(id: number): void {
    super.delete(id);
    this.#journal.record("closed", id);
  }

  override listed(id: number, position: number, page: readonly DirectoryEntry[]): void {
    const { record, state } = this.#journal;
    const saved = state.handles.get(id)?.listed ?? [];
    for (const [index, { name, mode, ino }] of page.entries()) {
      if (position === 0 || position + index >= saved.length) record("listed", id, position + index, name, mode, ino);
    }
  }
}

/** The way back for a request that must not be applied twice. It saves that the kernel has the reply. */
class NotingChannel implements Channel {
  readonly #channel: Channel;
  readonly #journal: Journal;
  readonly #id: number;

  constructor(channel: Channel, journal: Journal, id: number) {
    this.#channel = channel;
    this.#journal = journal;
    this.#id = id;
  }

  hold(length: number): () => void {
    return this.#channel.hold(length);
  }

  send(reply: Reply): number {
    const failure = this.#channel.send(reply);
    if (failure === 0) this.#journal.record("ended", this.#id);
    return failure;
  }
}

/** Saves what a successor needs before the kernel hears of it, and takes over from a predecessor. */
export class ResumingDispatcher extends Dispatcher {
  readonly #journal: Journal;
  readonly #bindings: Bindings;
  readonly #resumable: Filesystem["resumable"];
  /** Requests that an earlier server began, and may have applied. */
  readonly #doubtful: Set<number>;
  #lastResent = 0;
  /** Called once, when a new request arrives and none that was sent again is still waiting. */
  #onHealthy: (() => void) | undefined;

  constructor(filesystem: Filesystem, options: DispatcherOptions, journal: Journal, onHealthy: () => void) {
    const inner = handlersOf(filesystem);
    const bindings = new Bindings(journal, inner, (inode) =>
      this.session.chore("FORGET", () => inner.forget({ inode })),
    );
    super(lastingFilesystem(filesystem, inner, bindings, journal), {
      ...options,
      handles: new JournaledHandles(journal),
      prefault: true,
    });
    this.#journal = journal;
    this.#bindings = bindings;
    this.#onHealthy = onHealthy;
    this.#resumable = filesystem.resumable;
    this.#doubtful = new Set(journal.state.unanswered);
    bindings.onFound = (id, { mode }) => hasPrivileges(mode) && this.session.privileges.setId.add(id);
  }

  override async adopt(agreement: Agreement): Promise<void> {
    await super.adopt(agreement);
    await restore(this.session, this.#journal, this.#bindings, this.#resumable);
  }

  override dispatch(region: Region, start: number, length: number, channel: Channel, now?: number): void {
    const { view } = region;
    const opcode = view.getUint32(start + HEADER.opcode, true);
    if (this.#onHealthy && !OVERTAKING.has(opcode))
      this.#checkHealth(view.getInt32(start + HEADER.unique + 4, true) < 0);
    const appends = opcode === Opcode.WRITE && (view.getUint32(start + WRITE_FLAGS, true) & OpenFlag.O_APPEND) !== 0;
    if (!appends && !ONCE_ONLY.has(opcode)) {
      super.dispatch(region, start, length, channel, now);
      return;
    }
    const low = view.getUint32(start + HEADER.unique, true);
    const high = view.getUint32(start + HEADER.unique + 4, true);
    // The kernel counts from 0, so this is exact for centuries.
    const id = (high & ID_MASK) * 2 ** 32 + low;
    const noting = new NotingChannel(channel, this.#journal, id);
    if (this.#doubtful.size > 0 && this.#doubtful.delete(id)) {
      this.refuse(region, start, noting, Errno.EIO);
      return;
    }
    this.#journal.record("began", id);
    super.dispatch(region, start, length, noting, now);
  }

  override close(): Promise<void> {
    this.#journal.freeze();
    return super.close();
  }

  #checkHealth(isResent: boolean): void {
    const { pending } = this.session;
    if (isResent) {
      this.#lastResent = pending.started + 1;
    } else if (!pending.includesAnyUpTo(this.#lastResent)) {
      this.#onHealthy?.();
      this.#onHealthy = undefined;
      setTimeout(() => this.#endDoubt(), DOUBT_MILLISECONDS).unref();
    }
  }

  #endDoubt(): void {
    for (const id of this.#doubtful) this.#journal.record("ended", id);
    this.#doubtful.clear();
  }
}
