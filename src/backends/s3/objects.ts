// What an object's headers say of it.

import { unlessMissing } from "../../filesystem/errors.ts";
import type { StoredObject } from "../store/store.ts";
import type { Client, Fields, Watch } from "./client.ts";
import { nonsense } from "./errors.ts";
import type { Headers } from "./http/response.ts";

const USER_METADATA = "x-amz-meta-";

export interface Head extends Omit<StoredObject, "key"> {
  readonly headers: Headers;
}

/** An ETag without its quotes, which servers give in some answers and not in others. */
export function versionOf(etag: string | undefined): string | undefined {
  return etag?.replace(/^(?:W\/)?"(.*)"$/, "$1") || undefined;
}

export const etagOf = (version: string | undefined) => version && `"${version}"`;

/** A value that is not ASCII is written as AWS gives it back, by RFC 2047. It came from a header, a byte a character. */
export function metadataHeaders(metadata: StoredObject["metadata"] = {}): Fields {
  const ascii = (value: string) =>
    /^[ -~]*$/.test(value) ? value : `=?UTF-8?B?${Buffer.from(value, "latin1").toString("base64")}?=`;
  return Object.fromEntries(Object.entries(metadata).map(([name, value]) => [USER_METADATA + name, ascii(value)]));
}

/** Undefined if there is no such object. */
export async function headOf(client: Client, key: string, watch: Watch): Promise<Head | undefined> {
  const headers = await client.send({ method: "HEAD", key }, watch).catch(unlessMissing);
  if (!headers) return undefined;
  const size = Number(headers["content-length"]);
  if (!Number.isSafeInteger(size)) throw nonsense(client.location, "did not give an object's size");
  const metadata = Object.entries(headers)
    .filter(([name]) => name.startsWith(USER_METADATA))
    .map(([name, value]) => [name.slice(USER_METADATA.length), String(value)]);
  return {
    size,
    mtime: Date.parse(headers["last-modified"] ?? "") || undefined,
    version: versionOf(headers.etag),
    metadata: Object.fromEntries(metadata),
    headers,
  };
}
