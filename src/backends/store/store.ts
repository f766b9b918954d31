// What the author of a store implements.
import type { Awaitable } from "../../filesystem/awaitable.ts";
import type { Done, Optional } from "../../filesystem/filesystem.ts";

/** An object's user metadata. Names are in lower case, without a prefix such as `x-amz-meta-`. */
type Metadata = Readonly<Record<string, string>>;

/** An object's bytes: all at once, or in pieces as from a stream. A piece's memory may be used again once the next is asked for. */
export type StoreBody = Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** What a listing or `head` says of one object. */
export interface StoredObject {
  readonly key: string;
  /** Length in bytes. */
  readonly size: number;
  /** When it was stored: a Date, or milliseconds since 1970. Default: the time of mounting. */
  readonly mtime?: Date | number | undefined;
  /**
   * Any text that changes whenever the content does, such as an ETag, spelled alike by every method. A store that
   * gives versions must heed `ifVersion`. Default: none, so another writer's change may be overwritten.
   */
  readonly version?: string | undefined;
  /** Where a listing leaves this out and the option `metadata` is on, `head` is asked. */
  readonly metadata?: Metadata | undefined;
}

/** Bytes to store, which lie on the staging disk. They may be read several times, as to hash and then send them. */
export interface StoreUpload {
  readonly size: number;
  /** All of them, in memory. */
  bytes(): Promise<Uint8Array>;
  /** All of them from the start, in pieces that are yours to keep. */
  stream(): AsyncIterable<Uint8Array>;
}

interface Call {
  /** Aborts when the result is no longer wanted, or the call has stalled. It also covers the reading of a body. */
  readonly signal: AbortSignal;
  /** Call it to say that slow work goes on, and has not stalled. Each piece of a body does so by itself. */
  readonly progress: () => void;
}

interface KeyCall extends Call {
  readonly key: string;
}

interface IfUnchanged {
  /** Fail with ESTALE unless the object has this version. Undefined sets no condition. */
  readonly ifVersion: string | undefined;
}

interface IfUnchangedOrNew {
  /** Fail with ESTALE unless the key has this version or, for null, no object. Undefined sets no condition. */
  readonly ifVersion: string | null | undefined;
}

interface WithMetadata {
  /** To keep with the object, in place of any that it had. Undefined unless the option `metadata` is on. */
  readonly metadata: Metadata | undefined;
}

/** What a write made. A store that has versions must give the new one. */
type Written = Optional<Pick<StoredObject, "version">>;

interface Page {
  /** In any order. */
  readonly objects: Iterable<StoredObject>;
  /** With a `delimiter`: the groups of keys that were left out, each as its whole prefix, ending in the delimiter. */
  readonly prefixes?: Iterable<string> | undefined;
  /** Given back to fetch the next page. Leave it out of the last. */
  readonly cursor?: string | undefined;
}

/** Stores a large object in parts, several at once. Nothing shows under the key before `finish`. */
interface Multipart {
  /** Bytes in each part but the last. A file up to this size goes through `put`. Default 8 MiB. */
  readonly partSize?: number | undefined;
  /** Parts grow beyond `partSize` to stay within this count. Default 10,000. */
  readonly maxParts?: number | undefined;
  /** Return an id for the upload. */
  start(request: KeyCall & WithMetadata): Awaitable<string>;
  /** Stores the part `number`, from 1. Return what `finish` must know of it, such as its ETag. */
  put(
    request: KeyCall & { readonly id: string; readonly number: number; readonly body: StoreUpload },
  ): Awaitable<string>;
  /** Makes the object. `parts` has the results of `put`, in order. Errors: ESTALE, and ENOENT for an unknown id. */
  finish(request: KeyCall & IfUnchangedOrNew & { readonly id: string; readonly parts: readonly string[] }): Written;
  /** Drops the parts of an upload that failed, or that a crash cut short. */
  abort(request: KeyCall & { readonly id: string }): Done;
}

/**
 * Objects under keys, for `fromStore`. A key is a path without the leading slash, such as `photos/cat.jpg`. An empty
 * object whose key ends in a slash keeps a directory. With `list` and `get` alone, the filesystem is read-only.
 *
 * A method fails by throwing an error with a `code`, as `errno` makes. So may a body, while it is read.
 * - **Missing:** ENOENT. `get`, `getRange` and `head` may also return undefined.
 * - **Changed by another writer:** ESTALE, when `ifVersion` does not hold.
 * - **Transient:** EAGAIN, or a network's error such as ECONNRESET or ETIMEDOUT, also as the error's `cause`. The call
 *   is made again with back-off, as it is after a stall or a short body. Do not retry by yourself.
 * - Any other errno, such as EACCES, reaches the program. Anything else becomes EIO. Both are logged, so keep secrets
 *   out of messages.
 */
export interface Store {
  /**
   * Says which store this is, such as its URL, without secrets. It is logged, and a staging directory that holds
   * another store's files is refused. Default: none.
   */
  readonly name?: string | undefined;
  /** The longest key, in bytes of UTF-8. A longer path gives ENAMETOOLONG. Default: no limit. */
  readonly maxKeyLength?: number | undefined;

  /**
   * Return a page of the objects whose keys start with `prefix`, which is empty or ends in a slash. It is also called
   * once when mounting, and a failure then fails the mount.
   */
  list(
    request: Call & {
      readonly prefix: string;
      /** If given, keys that have it after the prefix may be left out and told as `prefixes`. You may ignore it. */
      readonly delimiter: "/" | undefined;
      /** From the page before, or undefined for the first. */
      readonly cursor: string | undefined;
      /** If given, no more keys than this are needed. You may ignore it. */
      readonly limit: number | undefined;
    },
  ): Awaitable<Page>;

  /** Return a whole object. Errors: ENOENT, ESTALE. */
  get(request: KeyCall & IfUnchanged): Awaitable<StoreBody | undefined>;

  /**
   * Return `length` bytes from `offset`, which lie within the object. It is used only for objects that have a version,
   * since parts of two versions must never meet. Errors: ENOENT, ESTALE. Default: `get` copies the whole object to the
   * staging disk.
   */
  getRange?(
    request: KeyCall & { readonly offset: number; readonly length: number; readonly ifVersion: string },
  ): Awaitable<StoreBody | undefined>;

  /** Return what is known of one object now, with its metadata. Default: listings alone are used. */
  head?(request: KeyCall): Awaitable<Omit<StoredObject, "key"> | undefined>;

  /** Makes or replaces an object in one step: a failure must leave no part of it. Errors: ESTALE. Default: EROFS. */
  put?(request: KeyCall & IfUnchangedOrNew & WithMetadata & { readonly body: StoreUpload }): Written;

  /** Removes an object. One that is missing is no error. Errors: ESTALE. Needed with `put`. */
  delete?(request: KeyCall & IfUnchanged): Done;

  /**
   * Copies the object `from` to `key` within the store, for a rename. The two are the same key when only the metadata
   * changes; without `metadata`, the copy keeps the source's. Errors: ENOENT, ESTALE for either condition, and
   * EOPNOTSUPP to have this object sent the default way. Default: the object is fetched and stored again.
   */
  copy?(
    request: KeyCall &
      IfUnchangedOrNew &
      WithMetadata & { readonly from: string; readonly ifSourceVersion: string | undefined; readonly size: number },
  ): Written;

  /** Default: `put` takes files of every size. */
  readonly multipart?: Multipart | undefined;

  /** Called once when the mount has ended or failed, after the last other call. */
  close?(): Done;
}

/** What the method `Method` of a store receives, for methods written apart from their object. */
export type StoreRequestOf<Method extends "list" | "get" | "getRange" | "head" | "put" | "delete" | "copy"> =
  Parameters<NonNullable<Store[Method]>>[0];
