// Listings are compared as sets of names. The live one is read as far as it takes to find each recorded page's names,
// so that a missing name shows at its page, and a surplus one at the empty page that ends the listing.
// A backend that pages as the recorded one did needs no sets, which would be most of the cost.
import { Opcode } from "../../../../protocol/constants.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { ReadIn } from "../../../../protocol/layouts/files.ts";
import { quote } from "../../../../protocol/names.ts";
import { unpinned } from "../../../recording/index.ts";
import { ENTRY, errorText, typeText } from "../judge.ts";
import { type Handle, Listing, type Node } from "../nodes.ts";
import { NOT_OPEN } from "../result.ts";
import { onBehalf, type Play, type Player, type Stage, skip } from "../stage.ts";
import type { Step } from "../step.ts";
import { copyOf, errorOf, fieldsAt, idAt, REQUEST, u32, u64 } from "../wire.ts";
import { openImplicitly, through } from "./handles.ts";
import { bindEntry, entryError } from "./names.ts";
import { entryAt, type Listed, matchPages, nameAt, readPage } from "./pages.ts";

const READ_IN = fieldsAt(REQUEST, ReadIn);
const SMALLEST_PAGE = 4096;
/** A live listing with this many names more than the recorded one is taken to have no end. */
const MAX_SURPLUS = 2 ** 22;
const SHOWN_NAMES = 5;
/** The kernel passes on no other. */
const LEGAL_NAME = /^[^\0/]{1,4095}$/;
/** libfuse gives this name to a file that is removed while it is open. */
const HIDDEN = /^\.fuse_hidden[0-9a-f]{16}$/;

function listingAt(node: Node, handle: Handle, fromStart: boolean): Listing {
  if (handle.listing && !fromStart) return handle.listing;
  if (handle.listing) node.listings?.delete(handle.listing);
  handle.listing = new Listing(fromStart);
  node.listings = (node.listings ?? new Set<Listing>()).add(handle.listing);
  return handle.listing;
}

function namesText(names: readonly string[]): string {
  const rest = names.length > SHOWN_NAMES ? ` and ${names.length - SHOWN_NAMES} more` : "";
  return names.slice(0, SHOWN_NAMES).map(quote).join(", ") + rest;
}

function askForPage(step: Step, handle: Handle, cookie: bigint): Buffer {
  const { request } = step;
  request.writeUInt32LE(Math.max(u32(request, READ_IN.size), SMALLEST_PAGE), READ_IN.size);
  request.writeBigUInt64LE(cookie, READ_IN.offset);
  return through(step, handle, READ_IN.fh);
}

/** Settles the step, and returns true, if the live page is the recorded one over again. */
function settleIfMatched(stage: Stage, step: Step, listing: Listing, live: Buffer): boolean {
  const { reply: page } = step;
  if (!page || errorOf(page) !== 0 || errorOf(live) !== 0) return false;
  const plus = step.opcode === Opcode.READDIRPLUS;
  const match = matchPages(page, live, plus);
  if (!match) return false;
  listing.matched?.push({ page: unpinned(page), plus });
  listing.cookie = match.cookie;
  for (const at of match.entries) bindEntry(stage, step, entryAt(page, at), entryAt(live, at), nameAt(page, at));
  return true;
}

function unpackMatched(listing: Listing): void {
  for (const { page, plus } of listing.matched ?? []) {
    for (const { name, type } of readPage(page, plus).names) {
      listing.recorded.add(name);
      listing.live.set(name, type);
      listing.liveCount++;
    }
  }
  listing.matched = undefined;
}

/**
 * Reads the live listing until it has the `wanted` names, or to its end if that is undefined. Returns the errno.
 * `first` is the next live page, if that has been asked for already.
 */
function* readLive(
  { judge, live }: Stage,
  step: Step,
  handle: Handle,
  listing: Listing,
  wanted: Set<string> | undefined,
  entries: Map<string, Buffer | undefined>,
  first: Buffer | undefined,
): Play<number> {
  let ready = first;
  while (listing.cookie !== undefined && listing.liveCount < listing.recorded.size + MAX_SURPLUS) {
    const reply = ready ?? (yield askForPage(step, handle, listing.cookie));
    ready = undefined;
    if (errorOf(reply) !== 0) return errorOf(reply);
    const page = readPage(copyOf(reply), step.opcode === Opcode.READDIRPLUS);
    listing.cookie = page.cookie;
    listing.liveCount += Math.max(page.names.length, 1);
    let repeats = false;
    for (const { name, type, entry } of page.names) {
      if (listing.live.has(name) && !listing.changed.has(name)) {
        repeats = true;
        judge.differ(step, "names", `${quote(name)} once`, "it twice");
      }
      listing.live.set(name, type);
      wanted?.delete(name);
      if (entries.has(name) && !entries.get(name)) entries.set(name, entry);
      else if (entry) live.forget(u64(entry, ENTRY.nodeid), 1);
    }
    if (wanted?.size === 0 || (step.judged && repeats)) break;
  }
  return 0;
}

function compareNames({ judge }: Stage, step: Step, listing: Listing, names: readonly Listed[], ended: boolean): void {
  const agreed = (name: string) => {
    if (!listing.changed.has(name) && !HIDDEN.test(name)) return true;
    judge.note(step, "a name was made or removed while it was listed or open");
    return false;
  };
  const missing = names.map(({ name }) => name).filter((name) => !listing.live.has(name) && agreed(name));
  if (missing.length > 0) judge.differ(step, "names", namesText(missing), "no such entry");
  for (const { name, type } of names) {
    const liveType = listing.live.get(name);
    if (type && liveType && type !== liveType && agreed(name))
      judge.differ(step, "type", typeText(type), typeText(liveType), { nodeid: 0, entry: name });
  }
  if (!ended) return;
  const surplus = [...listing.live.keys()].filter((name) => !listing.recorded.has(name) && agreed(name));
  if (surplus.length > 0) judge.differ(step, "names", "the end of the listing", namesText(surplus));
}

/** The kernel counts a lookup for each entry of READDIRPLUS. One that the live page did not bring is looked up. */
function* bindListed(stage: Stage, step: Step, handle: Handle, name: string, recorded: Buffer, live?: Buffer): Play {
  const found = live ?? (yield onBehalf(step, { operation: "LOOKUP", nodeid: handle.inode, name }));
  const error = live ? 0 : entryError(found);
  if (error === 0) bindEntry(stage, step, recorded, found, name);
  else if (error !== Errno.ENOENT || !(handle.listing?.changed.has(name) || HIDDEN.test(name)))
    stage.judge.differ(step, "errno", errorText(0), errorText(error), { nodeid: 0, entry: name });
}

function* settleBySets(stage: Stage, step: Step, handle: Handle, listing: Listing, first: Buffer | undefined): Play {
  const { reply } = step;
  unpackMatched(listing);
  const page = reply && errorOf(reply) === 0 ? readPage(reply, step.opcode === Opcode.READDIRPLUS) : undefined;
  const names = page?.names.filter(({ name }) => LEGAL_NAME.test(name)) ?? [];
  const ended = page !== undefined && page.cookie === undefined;

  const wanted = new Set<string>();
  const entries = new Map<string, Buffer | undefined>();
  for (const { name, entry } of names) {
    listing.recorded.add(name);
    if (!listing.live.has(name)) wanted.add(name);
    if (entry) entries.set(name, undefined);
  }
  const toEnd = ended && listing.whole;
  const error = yield* readLive(stage, step, handle, listing, toEnd ? undefined : wanted, entries, first);
  if (stage.judge.outcome(step, error)) compareNames(stage, step, listing, names, toEnd);
  if (ended && !listing.whole) stage.judge.note(step, "the trace lacks the start of the listing");
  for (const { name, entry } of names) {
    if (entry) yield* bindListed(stage, step, handle, name, entry, entries.get(name));
    entries.delete(name);
  }
}

/** READDIR and READDIRPLUS. */
export const list: Player = function* (stage, step, node) {
  const { request } = step;
  const fh = idAt(request, READ_IN.fh);
  const handle = node.handle(fh, undefined) ?? (yield* openImplicitly(step, node, fh, true));
  if (handle.fh === 0) return skip(stage, step, NOT_OPEN);
  const listing = listingAt(node, handle, idAt(request, READ_IN.offset) === 0);
  // The page counts as sent even if an earlier one has read the live listing to its end.
  step.sent = true;
  const { matched, cookie } = listing;
  const live = matched && cookie !== undefined ? yield askForPage(step, handle, cookie) : undefined;
  if (!live || !settleIfMatched(stage, step, listing, live)) yield* settleBySets(stage, step, handle, listing, live);
};
