// Read-ahead. The kernel keeps only two reads in flight, and only root can raise that, so it is done here.
import type { Awaitable } from "../../../filesystem/awaitable.ts";
import type { Sink } from "../remote/fetching.ts";

const KIB = 1024;
const MIB = 1024 * KIB;
const PAGE = 128 * KIB;
/** Most files come in one call. */
const FIRST_WINDOW = MIB;
/** The window is so many times what has been read in a row, and is fetched in so many calls at once. */
const GROWTH = 4;
const CALLS_IN_WINDOW = 8;
const LARGEST_CALL = 8 * MIB;
/** Reads from the kernel may overtake each other by this much. */
const SLACK = 512 * KIB;
/** Places in one open file that may each be read in order. */
const MOST_STREAMS = 4;
const IDLE_MILLISECONDS = 1000;

type FetchRange = (offset: number, length: number, sink: Sink, signal: AbortSignal) => Promise<void>;

/** Waits for bytes that have not arrived, and may give up. */
type Wait = (arrival: Promise<unknown>) => Awaitable<unknown>;

const pagesFor = (bytes: number) => Math.ceil(bytes / PAGE);

/** The mount's memory for read-ahead. Pages are used again, so that it does not depend on the garbage collector. */
export class Budget {
  readonly #pages: number;
  #used = 0;
  readonly #spare: Buffer[] = [];
  readonly streams = new Set<Stream>();

  constructor(bytes: number) {
    this.#pages = Math.floor(bytes / PAGE);
  }

  /** Bytes for each stream that is being read in order. */
  share(): number {
    const since = performance.now() - IDLE_MILLISECONDS;
    let busy = 0;
    for (const stream of this.streams) if (stream.usedAt > since && stream.run > 0) busy++;
    return Math.floor(this.#pages / Math.max(busy, 1)) * PAGE;
  }

  /** Takes from streams that are idle or over their share, and for a read that waits, from any. */
  makeRoom(bytes: number, taker: Stream, isNeeded: boolean): boolean {
    const fits = () => this.#used + pagesFor(bytes) <= this.#pages;
    if (fits()) return true;
    const since = performance.now() - IDLE_MILLISECONDS;
    for (const allowance of isNeeded ? [this.share(), 0] : [this.share()]) {
      for (const stream of this.streams) {
        const kept = stream.usedAt > since ? allowance : 0;
        while (stream !== taker && stream.held > kept && stream.shed()) if (fits()) return true;
      }
    }
    return false;
  }

  /** It may overdraw, by no more than the reads that the kernel has outstanding. */
  take(bytes: number): Buffer[] {
    this.#used += pagesFor(bytes);
    return Array.from({ length: pagesFor(bytes) }, () => this.#spare.pop() ?? Buffer.allocUnsafeSlow(PAGE));
  }

  give(pages: readonly Buffer[]): void {
    this.#used -= pages.length;
    for (const page of pages) if (this.#used + this.#spare.length < this.#pages) this.#spare.push(page);
  }
}

/** The bytes of one call, which can be read as they arrive. */
class Span {
  readonly start: number;
  readonly end: number;
  /** Reads that need it. */
  users = 0;
  failure: { readonly error: unknown } | undefined;
  #arrived: number;
  #isDropped = false;
  #waiting: { readonly end: number; readonly wake: () => void }[] = [];
  readonly #pages: Buffer[];
  readonly #budget: Budget;
  readonly #controller = new AbortController();

  constructor(start: number, end: number, budget: Budget, fetchRange: FetchRange) {
    this.start = this.#arrived = start;
    this.end = end;
    this.#budget = budget;
    this.#pages = budget.take(end - start);
    fetchRange(start, end - start, this.#fill, this.#controller.signal).catch((error: unknown) => {
      this.failure = { error };
      this.#wake();
    });
  }

  has(end: number): boolean {
    return this.#arrived >= Math.min(end, this.end);
  }

  async until(end: number): Promise<void> {
    if (!this.has(end) && !this.failure) await new Promise<void>((wake) => this.#waiting.push({ end, wake }));
    if (!this.has(end)) throw this.failure?.error;
  }

  /** Copies its part of the range that `target` stands for, which must have arrived. */
  copyTo(target: Buffer, offset: number): void {
    const end = Math.min(offset + target.length, this.end);
    this.#walk(Math.max(offset, this.start), end, (part, at) => target.set(part, at - offset));
  }

  leave(): void {
    if (--this.users === 0 && this.#isDropped) this.drop();
  }

  /** Takes effect once no read needs it. */
  drop(): void {
    this.#isDropped = true;
    if (this.users > 0) return;
    if (this.#arrived < this.end) this.#controller.abort();
    this.#budget.give(this.#pages.splice(0));
  }

  readonly #fill: Sink = (bytes, offset) => {
    if (this.#controller.signal.aborted) return;
    this.#arrived = offset + bytes.length;
    this.#walk(offset, this.#arrived, (part, at) => part.set(bytes.subarray(at - offset, at - offset + part.length)));
    this.#wake();
  };

  #walk(start: number, end: number, visit: (part: Buffer, at: number) => void): void {
    for (let at = start; at < end; ) {
      const within = (at - this.start) % PAGE;
      const part = (this.#pages[Math.floor((at - this.start) / PAGE)] as Buffer).subarray(within, within + end - at);
      visit(part, at);
      at += part.length;
    }
  }

  #wake(): void {
    if (this.#waiting.length === 0) return;
    for (const { end, wake } of this.#waiting) if (this.failure || this.has(end)) wake();
    this.#waiting = this.#waiting.filter(({ end }) => !this.failure && !this.has(end));
  }
}

/** One place in a file that is being read, with the spans that follow on from each other there. */
class Stream {
  usedAt = performance.now();
  /** Bytes that were read in a row, after the first read. */
  run = 0;
  /** Where the furthest read ended. */
  #position: number;
  #spans: Span[] = [];
  readonly #size: number;
  readonly #budget: Budget;
  readonly #fetchRange: FetchRange;

  constructor(position: number, size: number, budget: Budget, fetchRange: FetchRange) {
    this.#position = position;
    this.#size = size;
    this.#budget = budget;
    this.#fetchRange = fetchRange;
    budget.streams.add(this);
  }

  get held(): number {
    return (this.#spans.at(-1)?.end ?? 0) - (this.#spans[0]?.start ?? 0);
  }

  /** Whether a read at `offset` goes on from here, or finds its bytes here. */
  takes(offset: number): boolean {
    const start = this.#spans[0]?.start ?? this.#position;
    return offset >= start && offset <= Math.max(this.#spans.at(-1)?.end ?? 0, this.#position);
  }

  /** Resolves when the file's first byte has come. */
  begin(): Promise<void> {
    const end = Math.min(this.#size, FIRST_WINDOW, Math.max(this.#budget.share(), PAGE));
    const fits = this.#budget.makeRoom(end, this, false);
    const span = this.#fetch(0, fits ? end : Math.min(end, PAGE), true) as Span;
    span.users++;
    return span.until(1).finally(() => span.leave());
  }

  read(target: Buffer, offset: number, isFirst: boolean, wait: Wait): Awaitable<Buffer> {
    const end = offset + target.length;
    this.usedAt = performance.now();
    // A skip forward is no sign that what follows will be read.
    if (offset > this.#position + SLACK) this.run = 0;
    else if (!isFirst) this.run += Math.max(end - Math.max(this.#position, offset), 0);
    this.#position = Math.max(this.#position, end);
    // What failed while no read waited for it is fetched again.
    if (this.#spans.some(({ failure }) => failure)) this.#dropAll();
    while ((this.#spans[0]?.end ?? Infinity) <= offset - Math.min(SLACK, this.#budget.share() / 8))
      this.#spans.shift()?.drop();
    const fetched = this.#spans.at(-1)?.end ?? offset;
    if (fetched < end) this.#fetch(fetched, Math.min(fetched + pagesFor(end - fetched) * PAGE, this.#size), true);
    const needed = this.#spans.filter((span) => span.start < end && span.end > offset);
    for (const span of needed) span.users++;
    this.#fetchAhead();
    const copy = () => {
      for (const span of needed) span.copyTo(target, offset);
      return target;
    };
    const leave = () => {
      for (const span of needed) span.leave();
    };
    if (needed.every((span) => span.has(end))) {
      leave();
      return copy();
    }
    return Promise.resolve(wait(Promise.all(needed.map((span) => span.until(end)))))
      .then(copy)
      .finally(leave);
  }

  /** Gives up the span that is furthest ahead, unless a read needs it. */
  shed(): boolean {
    if (this.#spans.at(-1)?.users !== 0) return false;
    this.#spans.pop()?.drop();
    return true;
  }

  close(): void {
    this.#dropAll();
    this.#budget.streams.delete(this);
  }

  #dropAll(): void {
    for (const span of this.#spans.splice(0)) span.drop();
  }

  #fetchAhead(): void {
    if (this.run === 0) return;
    const share = this.#budget.share();
    const window = Math.min(this.run * GROWTH, share);
    const wanted = Math.min(Math.max(window / CALLS_IN_WINDOW, Math.min(FIRST_WINDOW, window / 3)), LARGEST_CALL);
    const step = pagesFor(wanted) * PAGE;
    for (;;) {
      const start = this.#spans.at(-1)?.end ?? this.#position;
      const end = Math.min(start + step, this.#size);
      const isDue = start < end && end - this.#position <= window && this.held + end - start <= share;
      if (!isDue || !this.#fetch(start, end, false)) return;
    }
  }

  #fetch(start: number, end: number, isNeeded: boolean): Span | undefined {
    if (!this.#budget.makeRoom(end - start, this, isNeeded) && !isNeeded) return undefined;
    const span = new Span(start, end, this.#budget, this.#fetchRange);
    this.#spans.push(span);
    return span;
  }
}

/** Reads one version of an object for one open file. */
export class Reader {
  /** The one that was used last comes last. */
  #streams: Stream[] = [];
  readonly #size: number;
  readonly #budget: Budget;
  readonly #fetchRange: FetchRange;

  constructor(size: number, budget: Budget, fetchRange: FetchRange) {
    this.#size = size;
    this.#budget = budget;
    this.#fetchRange = fetchRange;
  }

  /** Starts on the beginning of an object that is not empty. It fails as a read would. */
  begin(): Promise<void> {
    return this.#use(new Stream(0, this.#size, this.#budget, this.#fetchRange)).begin();
  }

  read(buffer: Buffer, offset: number, wait: Wait): Awaitable<Buffer> {
    const target = buffer.subarray(0, Math.max(this.#size - offset, 0));
    if (target.length === 0) return target;
    const known = this.#streams.findLast((stream) => stream.takes(offset));
    const stream = this.#use(known ?? new Stream(offset, this.#size, this.#budget, this.#fetchRange));
    return stream.read(target, offset, !known, wait);
  }

  close(): void {
    for (const stream of this.#streams.splice(0)) stream.close();
  }

  #use(stream: Stream): Stream {
    if (this.#streams.at(-1) === stream) return stream;
    this.#streams = [...this.#streams.filter((other) => other !== stream), stream];
    if (this.#streams.length > MOST_STREAMS) this.#streams.shift()?.close();
    return stream;
  }
}
