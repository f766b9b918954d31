import { decodeName } from "../../../protocol/names.ts";
import type { StoredObject, StoreRequestOf } from "../store/store.ts";
import type { Client } from "./client.ts";
import { nonsense } from "./errors.ts";
import { versionOf } from "./objects.ts";
import { textIn } from "./xml.ts";

/** AWS writes a space as a plus. Bytes that are not UTF-8 are kept, as in any name. */
function decodeKey(text: string): string {
  if (!/[%+]/.test(text)) return text;
  const escaped = Buffer.from(text.replaceAll("+", " ")).toString("latin1");
  const bytes = escaped.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  return decodeName(Buffer.from(bytes, "latin1"));
}

/** One page of ListObjectsV2. Keys are asked for escaped, since XML cannot hold every character that they can. */
export async function listPage(client: Client, request: StoreRequestOf<"list">) {
  const { location } = client;
  const query = {
    "list-type": 2,
    "encoding-type": "url",
    prefix: location.prefix + request.prefix,
    delimiter: request.delimiter,
    "continuation-token": request.cursor,
    "max-keys": request.limit,
  };
  const page = await client.ask({ method: "GET", query }, "ListBucketResult", request);
  const isEscaped = textIn(page, "EncodingType") === "url";
  const below = (text = "") => {
    const key = isEscaped ? decodeKey(text) : text;
    if (!key.startsWith(query.prefix)) throw nonsense(location, "listed a key outside the prefix that was asked for");
    return key.slice(location.prefix.length);
  };

  const objects: StoredObject[] = [];
  const prefixes: string[] = [];
  for (const entry of page.children) {
    if (entry.name === "CommonPrefixes") prefixes.push(below(textIn(entry, "Prefix")));
    if (entry.name !== "Contents") continue;
    const size = Number(textIn(entry, "Size"));
    if (!Number.isSafeInteger(size) || size < 0) throw nonsense(location, "listed an object without its size");
    // In whole seconds, as HEAD gives it.
    const mtime = Math.floor(Date.parse(textIn(entry, "LastModified") ?? "") / 1000) * 1000 || undefined;
    objects.push({ key: below(textIn(entry, "Key")), size, mtime, version: versionOf(textIn(entry, "ETag")) });
  }
  if (textIn(page, "IsTruncated") !== "true") return { objects, prefixes };
  const cursor = textIn(page, "NextContinuationToken");
  if (!cursor || cursor === request.cursor) throw nonsense(location, "cut a listing short, and gave no way to go on");
  return { objects, prefixes, cursor };
}
