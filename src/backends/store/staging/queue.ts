// The changes that the store does not have yet. Each key has its own line, and a later change replaces one that has not
// begun, which is why a temporary file need never be stored.
import { quote } from "../../../../protocol/names.ts";
import { messageOf } from "../../../filesystem/errors.ts";
import { Gate } from "../../concurrency.ts";
import type { Settings } from "../options.ts";
import { hasCode, StoreError } from "../remote/calls.ts";
import type { Base, Sender } from "../remote/sending.ts";
import type { StoredObject } from "../store.ts";
import type { Unsettled } from "../tree/unsettled.ts";
import type { Backlog, Change, Staging } from "./index.ts";

/** Long enough for most temporary files to be renamed or removed. */
const DELAY_MILLISECONDS = 1000;
const RETRY_MILLISECONDS = 5000;

interface Waiter {
  /** How many of the line's changes must still be made. */
  left: number;
  resolve(): void;
  reject(error: unknown): void;
}

class Line implements Backlog {
  readonly id: number;
  readonly key: string;
  base: Base;
  readonly changes: Change[];
  multipart: string | undefined;
  /** The first change is under way, or may have taken effect, so no later one replaces it. */
  isBegun = false;
  isInDoubt = false;
  isRunning = false;
  isAtGate = false;
  isRecorded = false;
  hasFailed = false;
  timer: NodeJS.Timeout | undefined;
  waiters: Waiter[] = [];
  /** Changes that are over, but that the record on disk may still name. */
  readonly spent: Change[] = [];
  /** The last change removes a former name of this other line's content, and so waits for it. */
  leader: Line | undefined;
  readonly followers = new Set<Line>();
  readonly release: () => void;

  constructor({ id, key, base, changes, multipart }: Backlog, release: () => void) {
    this.id = id;
    this.key = key;
    this.base = base;
    this.changes = changes;
    this.multipart = multipart;
    this.release = release;
  }

  get isBlocked(): boolean {
    return this.leader !== undefined && this.changes.length === 1;
  }

  /** Until the new name of its content is on record, the old one is all that a later mount could go by. */
  get keepsOldRecord(): boolean {
    return this.leader?.isRecorded === false;
  }

  follow(leader: Line | undefined): void {
    this.leader?.followers.delete(this);
    this.leader = leader;
    leader?.followers.add(this);
  }

  /** Fails those who wait for this line, or for one that waits for it. */
  disappoint(error: unknown): void {
    for (const { reject } of this.waiters.splice(0)) reject(error);
    for (const follower of this.followers) follower.disappoint(error);
  }

  dropSpent(): void {
    for (const content of this.spent.splice(0).map(contentOf)) content?.file.thaw(content);
  }
}

interface Outcomes {
  /** The key now has this object, or none. */
  stored(key: string, object: StoredObject | undefined): void;
  /** The key's changes were given up. */
  failed(key: string, error: unknown): void;
}

const contentOf = (change: Change | undefined) => (change?.type === "put" ? change.content : undefined);

export class Queue {
  readonly #lines = new Map<string, Line>();
  readonly #settings: Settings;
  readonly #staging: Staging;
  readonly #sender: Sender;
  readonly #unsettled: Unsettled;
  readonly #outcomes: Outcomes;
  readonly #gate: Gate;
  readonly #delay: number;
  #isClosed = false;

  constructor(settings: Settings, staging: Staging, sender: Sender, unsettled: Unsettled, outcomes: Outcomes) {
    this.#settings = settings;
    this.#staging = staging;
    this.#sender = sender;
    this.#unsettled = unsettled;
    this.#outcomes = outcomes;
    // Reads, listings and fsync keep a share of the calls.
    this.#gate = new Gate(Math.ceil(settings.concurrency * 0.75));
    this.#delay = settings.upload === "background" ? DELAY_MILLISECONDS : 0;
  }

  get isEmpty(): boolean {
    return this.#lines.size === 0;
  }

  latest(key: string): Change | undefined {
    return this.#lines.get(key)?.changes.at(-1);
  }

  keysUnder(prefix: string): string[] {
    return this.#unsettled.has(prefix) ? [...this.#lines.keys()].filter((key) => key.startsWith(prefix)) : [];
  }

  /** Such as "3 changes (1.5 MiB)". */
  summary(): string {
    let bytes = 0;
    for (const { changes } of this.#lines.values()) bytes += contentOf(changes.at(-1))?.size ?? 0;
    const { size } = this.#lines;
    return `${size} ${size === 1 ? "change" : "changes"} (${(bytes / 2 ** 20).toFixed(1)} MiB)`;
  }

  /** `base` counts only if nothing is queued for the key. The queue thaws the change's content when it is done. */
  add(key: string, base: Base, change: Change): void {
    const line =
      this.#lines.get(key) ??
      this.#open({ id: this.#staging.nextNumber(), key, base, changes: [], multipart: undefined });
    line.spent.push(...line.changes.splice(line.isBegun ? 1 : 0, 1, change));
    this.#link(line);
    const wasNeverStored = line.base === null && !line.isBegun && line.waiters.length === 0;
    if (change.type === "delete" && wasNeverStored && !line.keepsOldRecord) {
      for (const follower of line.followers) this.add(follower.key, null, change);
      this.#end(line);
      return;
    }
    this.#record(line);
    if (!line.isRunning) this.#rest(line, this.#delay);
  }

  /** Takes over what an earlier mount left. */
  restore(backlogs: readonly Backlog[]): void {
    const state = { isBegun: true, isInDoubt: true, isRecorded: true };
    const lines = backlogs.map((backlog) => Object.assign(this.#open(backlog), state));
    for (const line of lines) this.#link(line);
  }

  /** Sends what is queued for the key at once, or with the others if `inTurn`. Resolves when the store has it. */
  finish(key: string, inTurn = false): Promise<void> | undefined {
    const line = this.#lines.get(key);
    if (!line) return undefined;
    return new Promise((resolve, reject) => {
      line.waiters.push({ left: line.changes.length, resolve, reject });
      this.#start(line, inTurn);
    });
  }

  /** As `finish`, if a program must wait for that: always, or because a crash would lose the change. */
  acknowledge(key: string, inTurn = false): Promise<void> | undefined {
    const mayGoOn = this.#settings.upload === "background" && this.#lines.get(key)?.isRecorded;
    return mayGoOn ? undefined : this.finish(key, inTurn);
  }

  /** Leaves whatever remains to the next mount, or to the user if it cannot be put on record. */
  close(): void {
    this.#isClosed = true;
    for (const line of this.#lines.values()) {
      clearTimeout(line.timer);
      if (!line.isRecorded) this.#record(line);
      const content = line.isRecorded ? undefined : contentOf(line.changes.at(-1));
      if (!content) continue;
      const { whereabouts } = this.#staging.keep(line.key, content);
      this.#settings.log(
        `The staging directory has no record of ${quote(line.key)} for the next mount. ${whereabouts}`,
      );
    }
  }

  #open(backlog: Backlog): Line {
    const line = new Line(backlog, this.#unsettled.hold(backlog.key));
    this.#lines.set(line.key, line);
    return line;
  }

  #link(line: Line): void {
    const last = line.changes.at(-1);
    line.follow(last?.type === "delete" && last.after !== undefined ? this.#lines.get(last.after) : undefined);
  }

  /** A full disk must not keep a file from being stored or removed, so a failure only makes the program wait. */
  #record(line: Line): void {
    line.isRecorded = false;
    if (line.keepsOldRecord) return;
    try {
      this.#staging.record(line);
    } catch {
      return;
    }
    line.isRecorded = true;
    line.dropSpent();
  }

  #rest(line: Line, milliseconds: number): void {
    if (!this.#isClosed) line.timer ??= setTimeout(() => this.#start(line, true), milliseconds);
  }

  #start(line: Line, inTurn: boolean): void {
    clearTimeout(line.timer);
    line.timer = undefined;
    if (line.leader) this.#start(line.leader, inTurn);
    if (!inTurn) {
      this.#run(line);
    } else if (!line.isAtGate) {
      line.isAtGate = true;
      this.#gate.pass(() => {
        line.isAtGate = false;
        return this.#run(line);
      });
    }
  }

  async #run(line: Line): Promise<void> {
    if (line.isRunning || line.isBlocked || this.#isClosed || this.#lines.get(line.key) !== line) return;
    line.isRunning = line.isBegun = true;
    const conclude = await this.#perform(line).then(
      (object) => () => this.#succeed(line, object),
      (error: unknown) => () => this.#fail(line, error),
    );
    line.isRunning = false;
    try {
      if (!this.#isClosed) conclude();
    } catch (error) {
      this.#settings.log(`The staging directory failed: ${messageOf(error)}.`);
      line.disappoint(error);
    }
  }

  async #perform(line: Line): Promise<StoredObject | undefined> {
    const { key, base, multipart, isInDoubt } = line;
    const change = line.changes[0] as Change;
    if (multipart !== undefined) await this.#sender.abandon(key, multipart);
    line.multipart = undefined;
    if (change.type === "delete") return this.#sender.remove(key, base).then(() => undefined);
    const onMultipart = (id: string) => {
      line.multipart = id;
      this.#record(line);
    };
    const to = { key, base, metadata: change.metadata, isInDoubt, onMultipart };
    return this.#sender.put(to, change.content).finally(() => {
      line.isInDoubt = to.isInDoubt;
    });
  }

  #succeed(line: Line, object: StoredObject | undefined): void {
    line.spent.push(...line.changes.splice(0, 1));
    line.base = object ?? null;
    line.multipart = undefined;
    line.isBegun = line.isInDoubt = line.hasFailed = false;
    for (const waiter of line.waiters) if (--waiter.left === 0) waiter.resolve();
    line.waiters = line.waiters.filter(({ left }) => left > 0);
    if (line.changes.length === 0) {
      this.#end(line);
    } else {
      this.#record(line);
      this.#rest(line, this.#delay);
      if (line.waiters.length > 0) this.#start(line, false);
    }
    this.#outcomes.stored(line.key, object);
  }

  #fail(line: Line, error: unknown): void {
    const { log } = this.#settings;
    const isAwaited = line.waiters.length > 0;
    if (error instanceof StoreError && error.isTransient) {
      if (isAwaited || !line.hasFailed) log(`${error.message}. It stays in the queue.`);
      line.hasFailed = true;
      line.disappoint(error);
      this.#rest(line, RETRY_MILLISECONDS);
      return;
    }
    const content = contentOf(line.changes.at(-1));
    // The kernel meets the ESTALE of a removal by looking again.
    if (!content && !(isAwaited && hasCode(error, "ESTALE"))) log(`${messageOf(error)}. The store stays as it is.`);
    const kept = content && this.#staging.keep(line.key, content);
    if (kept) log(`${messageOf(error)}. ${kept.whereabouts}`);
    line.disappoint(error);
    // What could not be kept stays on record for the next mount.
    this.#giveUp(line, error, kept?.isKept === false);
  }

  #giveUp(line: Line, error: unknown, staysOnRecord = false): void {
    // The former names stay, since their content has reached no other.
    for (const follower of line.followers) {
      follower.follow(undefined);
      if (follower.changes.length === 1) {
        this.#giveUp(follower, error);
      } else {
        follower.changes.pop();
        this.#record(follower);
      }
    }
    this.#end(line, staysOnRecord);
    this.#outcomes.failed(line.key, error);
  }

  #end(line: Line, staysOnRecord = false): void {
    clearTimeout(line.timer);
    this.#lines.delete(line.key);
    line.release();
    line.follow(undefined);
    for (const follower of line.followers) {
      follower.follow(undefined);
      this.#start(follower, true);
    }
    if (staysOnRecord) return;
    this.#staging.erase(line);
    line.spent.push(...line.changes);
    line.dropSpent();
  }
}
