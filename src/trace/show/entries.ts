// What `trace show` and `trace stats` count as one thing: a request with its reply, or a record that stands alone.
import type { Notification } from "../../../protocol/types.ts";
import type { NotificationEvent, ReplyEvent, RequestEvent, TraceEvent, UnknownEvent } from "../../recording/index.ts";
import { PathTracker } from "../paths.ts";

/** Keeps memory bounded where the kernel forgets nothing. */
export const MAX_INODES = 100_000;

export interface Exchange {
  readonly type: "exchange";
  readonly request: RequestEvent;
  /** Undefined while it waits, if it is never answered, and if it expects no reply. */
  reply: ReplyEvent | undefined;
  /** As they were when the request arrived. */
  readonly paths: readonly string[];
  /** The request's inode had lost its last name. */
  readonly unlinked: boolean;
}

/** A notification, a reply that no request waits for, or a record of an unknown kind. */
export interface LoneRecord {
  readonly type: "lone";
  readonly event: NotificationEvent | ReplyEvent | UnknownEvent;
  readonly paths: readonly string[];
}

export type Entry = Exchange | LoneRecord;

export function isUnanswered({ request, reply }: Exchange): boolean {
  return request.expectsReply && reply === undefined;
}

/** Why a message of the entry cannot be decoded. */
export function problemOf(entry: Entry): string | undefined {
  return entry.type === "lone" ? entry.event.problem : (entry.request.problem ?? entry.reply?.problem);
}

/** Whether no later event will belong to the same entry. */
export function completes(event: TraceEvent): boolean {
  return event.type !== "request" || !event.expectsReply;
}

/** Sorts the events of one trace, which must come in order, into entries. */
export class Entries {
  readonly tracker = new PathTracker(MAX_INODES);
  readonly #waiting = new Map<number, Exchange>();

  entryOf(event: TraceEvent): Entry {
    if (event.type === "request") return this.#begin(event);
    if (event.type === "notification" && event.message) {
      const paths = this.#pathsOf(event.message);
      this.tracker.notified(event.message);
      return { type: "lone", event, paths };
    }
    if (event.type === "unanswered") return this.#end(event.request, undefined);
    if (event.type === "reply" && event.request) return this.#end(event.request, event);
    return { type: "lone", event, paths: [] };
  }

  #begin(request: RequestEvent): Exchange {
    const { message } = request;
    const exchange: Exchange = {
      type: "exchange",
      request,
      reply: undefined,
      paths: message ? this.tracker.pathsOf(message) : [],
      unlinked: message ? this.tracker.isUnlinked(message.nodeid) : false,
    };
    if (request.expectsReply) this.#waiting.set(request.index, exchange);
    else if (message) this.tracker.update(message);
    return exchange;
  }

  #end(request: RequestEvent, reply: ReplyEvent | undefined): Exchange {
    const exchange = this.#waiting.get(request.index) as Exchange;
    this.#waiting.delete(request.index);
    exchange.reply = reply;
    if (request.message) this.tracker.update(request.message, reply?.message);
    return exchange;
  }

  #pathsOf(notification: Notification): string[] {
    switch (notification.notification) {
      case "INVAL_ENTRY":
      case "DELETE":
        return [this.tracker.entryPath(notification.body.parent, notification.name)];
      case "INVAL_INODE":
        return [this.tracker.path(notification.body.ino)];
      case "STORE":
      case "RETRIEVE":
        return [this.tracker.path(notification.body.nodeid)];
      default:
        return [];
    }
  }
}
