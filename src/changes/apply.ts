// An apply first copies all that is new to temporary names beside its place, and only then removes and renames. So
// running out of room changes nothing, and at any moment a file is either the old one or the new one. The upper
// directory's files stay as they are, and the next apply finds what is left by comparing again.
import { existsSync } from "node:fs";
import { RenameFlag } from "../../protocol/call-flags.ts";
import { Errno } from "../../protocol/errno.ts";
import { encodeName, quote } from "../../protocol/names.ts";
import { hostName } from "../backends/host/names.ts";
import { joinPath, openToRead } from "../backends/overlay/layers/layer.ts";
import { unlessFailing } from "../filesystem/errors.ts";
import { AtFlag, renameat2, unlinkat } from "../sys/at.ts";
import { check, syncfs } from "../sys/descriptors.ts";
import { chmod } from "../sys/metadata.ts";
import type { Stat } from "../sys/stat.ts";
import { compare, type Item, linesFor } from "./compare/index.ts";
import type { Sides } from "./directories.ts";
import { ChangesError, failureTo, UnusableInput } from "./errors.ts";
import { closingAfter, folded, holding, isDirectoryAt, nameOf, parentOf, permissionsOf, placeOf } from "./files.ts";
import { Journal, type Note, temporaryNames } from "./journal.ts";
import { openUp } from "./remove-tree.ts";
import { reportOf } from "./report.ts";
import { selector } from "./select.ts";
import type { ApplyOptions, Changes } from "./types.ts";
import type { Work } from "./work.ts";
import { type Wanted, Writer } from "./writing.ts";

const isWanted = (item: Item): item is Wanted => item.wanted !== undefined;
const isRemoved = ({ action }: Item) => action === "remove";
const isMade = (item: Item | undefined) => item?.action === "make";
/** Whether the old file must go before the new one can have its name. */
const isInTheWay = ({ kind, before, after }: Item) => kind === "type" && [before, after].some(isDirectoryAt);

function refuseConflicts(items: readonly Item[], directory: string): void {
  const { changes } = reportOf(items.filter(({ conflict }) => conflict));
  if (changes.length === 0) return;
  const count = changes.length === 1 ? "1 path has" : `${changes.length} paths have`;
  throw new ChangesError(
    "ECONFLICT",
    `${count} changed in ${quote(directory)} since the command ran. Nothing was applied.`,
    changes,
  );
}

/** Leaves out the ctime, which our own links move, and all that opening a directory does. */
function outline(stat: Stat | undefined): string {
  return stat && !isDirectoryAt(stat) ? `${stat.ino} ${stat.mode} ${stat.size} ${stat.mtime}` : `${stat?.ino}`;
}

class Application {
  readonly #sides: Sides;
  readonly #work: Work;
  readonly #writer: Writer;
  readonly #chosen: ReadonlySet<Item>;
  /** Every item, with a directory before what it holds. */
  readonly #items: readonly Item[];
  /** Where each new file is made. */
  readonly #drafts = new Map<Item | undefined, string>();
  /** What changes in the directories that are there already. */
  readonly #steps: Item[] = [];
  /** Those directories, and how they were. */
  readonly #written = new Map<Item, Stat>();
  readonly #openedUp = new Set<Item>();
  readonly notes: Note[] = [];

  constructor(sides: Sides, work: Work, items: readonly Item[], chosen: ReadonlySet<Item>) {
    this.#sides = sides;
    this.#work = work;
    this.#writer = new Writer(sides, work);
    this.#items = items;
    this.#chosen = chosen;
    const nextName = temporaryNames();
    for (const item of chosen) {
      const { path, action } = item;
      const parentDraft = this.#drafts.get(item.parent);
      if (action === "make" && parentDraft !== undefined) this.#drafts.set(item, joinPath(parentDraft, nameOf(path)));
      else if (action) this.#plan(item, nextName);
    }
  }

  async copy(): Promise<void> {
    const { onto } = this.#sides;
    await this.#work.each("copying", [...this.#written.keys()], (item) => {
      if (holding(onto, item.path, openUp)) this.#openedUp.add(item);
    });
    const made = [...this.#chosen].filter(isMade).filter(isWanted);
    const draftOf = (item: Item) => this.#drafts.get(item) ?? "";
    await this.#work.each("copying", made, (item) => this.#writer.make(item, draftOf(item)));
    const directories = made.filter(({ wanted }) => isDirectoryAt(wanted)).reverse();
    await this.#work.each("copying", directories, (item) => this.#writer.setAttributes(item, draftOf(item)));
    if (made.length > 0) await this.#sync();
  }

  /** Copying can take long, and the directory is not ours alone meanwhile. */
  async checkAgain(): Promise<void> {
    const { onto } = this.#sides;
    const freed = new Set(this.#steps.filter(isRemoved).map(({ path }) => folded(path)));
    await this.#work.each("comparing", this.#steps, (item) => {
      // It may lead to a file that is about to go. If not, the rename refuses to replace it.
      if (!item.before && freed.has(folded(item.path))) return;
      const now = onto.at(item.path, ({ stat }) => stat);
      if (outline(now) === outline(item.before)) return;
      item.kind ??= "modified";
      item.conflict = now ? (item.before ? "changed" : "added") : "deleted";
    });
    refuseConflicts(this.#steps, placeOf(onto));
  }

  async place(journal: Journal): Promise<void> {
    // Removals go first, as they may free a name for another spelling of it.
    const steps = this.#steps
      .toReversed()
      .sort((first, second) => Number(isRemoved(second)) - Number(isRemoved(first)));
    await this.#work.each("placing", steps, (item) => {
      if (item.action !== "alter") return this.#replace(item);
      if (!isWanted(item) || isDirectoryAt(item.wanted)) return;
      return journal.rewriting(item.path, () => this.#writer.rewrite(item));
    });
    const staying = this.#items.filter((item) => !this.#isReplaced(item)).reverse();
    await this.#work.each("placing", staying, (item) => this.#settle(item));
    await this.#sync();
  }

  #plan(item: Item, nextName: () => string): void {
    const { path, action, parent } = item;
    const isAlteredDirectory = action === "alter" && isDirectoryAt(item.after);
    const directory = isAlteredDirectory ? item : action === "alter" ? undefined : parent;
    this.#steps.push(item);
    if (directory?.before && !this.#written.has(directory)) {
      const { before } = directory;
      this.#written.set(directory, before);
      this.notes.push({ is: "opened", path: directory.path, mode: permissionsOf(before), mtime: `${before.mtime}` });
    }
    if (isAlteredDirectory || isInTheWay(item)) this.notes.push({ is: "unsettled", path });
    if (action !== "make") return;
    const draft = joinPath(parentOf(path), nextName());
    this.#drafts.set(item, draft);
    this.notes.push({ is: "temporary", path: draft });
  }

  #isReplaced(item: Item): boolean {
    return this.#chosen.has(item) && (isMade(item) || isRemoved(item));
  }

  #replace(item: Item): void {
    const [name, draft] = [hostName(nameOf(item.path)), this.#drafts.get(item)];
    holding(this.#sides.onto, parentOf(item.path), (directory) => {
      if (draft === undefined || isInTheWay(item)) {
        const result = unlinkat(directory, name, isDirectoryAt(item.before) ? AtFlag.REMOVEDIR : 0);
        if (result !== -Errno.ENOENT) check(result, "unlink");
      }
      if (draft === undefined) return;
      const rename = (flags: number) => renameat2(directory, hostName(nameOf(draft)), directory, name, flags);
      const result = rename(item.before ? 0 : RenameFlag.NOREPLACE);
      // Some filesystems take no flags.
      check(result === -Errno.EINVAL ? rename(0) : result, "rename");
    });
  }

  /** Gives what has stayed in place its attributes and times. */
  #settle(item: Item): void {
    const { path, before, action, takesTimes } = item;
    const [isChosen, isWritten] = [this.#chosen.has(item), this.#written.has(item)];
    if (isChosen && action === "alter" && isWanted(item)) {
      if (isDirectoryAt(before)) this.#writer.setAttributes(item, path);
      return;
    }
    if (before && this.#openedUp.has(item)) {
      holding(this.#sides.onto, path, (fd) => check(chmod(fd, permissionsOf(before)), "chmod"));
    }
    if (!takesTimes || !isWanted(item)) return;
    const hasNewAtime = !isDirectoryAt(before) && !item.isForeign && before?.atime !== item.wanted.atime;
    if (isWritten || (isChosen && (hasNewAtime || before?.mtime !== item.wanted.mtime))) this.#writer.setTimes(item);
  }

  /** After a power cut, no name may lead to a copy that is not whole. Nor may a finished apply come undone. */
  async #sync(): Promise<void> {
    const { onto } = this.#sides;
    const synced = new Set<number>();
    for (const [path, { dev }] of [
      ["", onto.root.stat] as const,
      ...Array.from(this.#written, ([item, stat]) => [item.path, stat] as const),
    ]) {
      const fd = synced.has(dev) ? undefined : unlessFailing(() => holding(onto, path, openToRead));
      if (fd === undefined) continue;
      synced.add(dev);
      await closingAfter(fd, async () => check(await syncfs(fd), "syncfs")).catch((error: unknown) => {
        throw failureTo("write", path, error);
      });
    }
  }
}

/** Clears up after an apply that did not finish, and returns its journal. */
function resume({ upper, onto }: Sides): Journal | undefined {
  const journal = Journal.leftIn(upper);
  if (journal && journal.directory !== placeOf(onto) && existsSync(encodeName(journal.directory))) {
    throw new UnusableInput(
      "EINVAL",
      `An apply onto ${quote(journal.directory)} has not finished. Run that one again.`,
    );
  }
  journal?.clearUp(onto);
  return journal;
}

/** The upper directory must be locked. */
export async function apply(sides: Sides, options: ApplyOptions, work: Work): Promise<Changes> {
  const { upper, onto } = sides;
  const select = selector(options, placeOf(onto));
  const earlier = resume(sides);
  const comparison = await compare(sides, work, earlier);
  const chosen = select(comparison.items);
  if (!options.force) refuseConflicts(chosen, placeOf(onto));
  const report = reportOf(chosen);

  const application = new Application(sides, work, comparison.items, new Set(chosen));
  // From here on the directory's times tell of our own work too, so only a record can tell of a conflict.
  if (earlier || application.notes.length + report.changes.length > 0) {
    comparison.base.write(await linesFor(comparison, work));
  }
  const journal = Journal.begin(upper, placeOf(onto), application.notes);
  let hasPlaced = earlier !== undefined;
  try {
    await application.copy();
    if (!options.force) await application.checkAgain();
    hasPlaced = true;
    await application.place(journal);
  } catch (error) {
    // Whatever this leaves, the journal still tells of.
    unlessFailing(() => {
      journal.clearUp(onto);
      if (!hasPlaced) journal.end();
    });
    if (!(error instanceof ChangesError) || error.code === "ECONFLICT") throw error;
    const outcome = hasPlaced ? "Some changes are applied, and the next apply finishes." : "Nothing was applied.";
    throw new ChangesError(error.code, `${error.message} ${outcome}`);
  }
  journal.end();
  return report;
}
