// The kernel moves cached data in whole pages, which may be larger than the limit that a mount was given. A descriptor
// that somebody else mounted may have no limit on reads at all.
import { type Awaitable, andThen, isPromiseLike } from "../../filesystem/awaitable.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import type { Handlers } from "../../filesystem/handlers.ts";
import type { ReadResult } from "../../filesystem/requests.ts";
import { MAX_WRITE } from "../../options/index.ts";
import { badResult, checkBytes, checkCount } from "../messages/index.ts";

export interface TransferLimits {
  readonly maxWrite?: number | undefined;
  readonly maxRead?: number | undefined;
}

/** Over io_uring, a request must fit in `max_pages`. This many hold the largest xattr with its name. */
const FEWEST_PAGES = 17;
const SMALLEST_PAGE = 4096;

/** INIT's `max_pages`: enough for `maxWrite` on any machine. The bounds in bytes are `max_write` and `max_read`. */
export function maxPagesFor(maxWrite: number): number {
  return Math.max(Math.ceil(maxWrite / SMALLEST_PAGE), FEWEST_PAGES);
}

export function readLimitOf({ maxWrite = MAX_WRITE, maxRead = maxWrite }: TransferLimits): number {
  return Math.min(maxRead, maxWrite);
}

/** Copies at once, since a handler may use its bytes again at its next call. Returns their number. */
function gather(result: ReadResult, into: Uint8Array): number {
  const parts = (Array.isArray(result) ? result : [result]).map((part) => checkBytes("the data", part));
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  if (length > into.length) throw badResult("the data's length", `at most the ${into.length} bytes asked for`, length);
  let at = 0;
  for (const part of parts) {
    into.set(part, at);
    at += part.length;
  }
  return length;
}

/** A short piece ends the read. A failed one fails all of it, since the kernel would take less for the file's end. */
function readInPieces(read: Handlers["read"], request: RequestOf<"read">, limit: number): Awaitable<ReadResult> {
  const whole = request.allocate();
  let done = 0;
  const readPiece = (): Awaitable<boolean> => {
    const piece = whole.subarray(done, done + limit);
    const result = read({ ...request, offset: request.offset + done, size: piece.length, allocate: () => piece });
    return andThen(result, (data) => {
      const length = gather(data, piece);
      done += length;
      return length === piece.length && done < whole.length;
    });
  };
  const carryOn = (more: Awaitable<boolean>): Awaitable<ReadResult> => {
    while (more === true) more = readPiece();
    return isPromiseLike(more) ? Promise.resolve(more).then(carryOn) : whole.subarray(0, done);
  };
  return carryOn(true);
}

/** Handlers that are never asked for more than the limits, whatever the kernel sends. */
export function withinTransferLimits(handlers: Handlers, limits: TransferLimits): Handlers {
  const { read, write } = handlers;
  const { maxWrite = MAX_WRITE } = limits;
  const maxRead = readLimitOf(limits);
  return {
    ...handlers,
    read: (request) => (request.size <= maxRead ? read(request) : readInPieces(read, request, maxRead)),
    write(request) {
      if (request.data.length <= maxWrite) return write(request);
      // A short count, after which the rest of a cached page follows as it does for any other.
      const written = write({ ...request, data: request.data.subarray(0, maxWrite) });
      return andThen(written, (count) => checkCount("the count written", count ?? maxWrite, maxWrite));
    },
  };
}
