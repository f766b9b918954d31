import { unlessMissing } from "../../filesystem/errors.ts";
import type { Store, StoreRequestOf } from "../store/store.ts";
import { Client } from "./client.ts";
import { Conditions, changedByAnother } from "./conditions.ts";
import { Copier } from "./copying.ts";
import { Keyring } from "./credentials.ts";
import { nonsense } from "./errors.ts";
import { listPage } from "./listing.ts";
import { locate, MAX_KEY_BYTES } from "./location.ts";
import { MAX_PARTS, Uploads } from "./multipart.ts";
import { etagOf, headOf, metadataHeaders, versionOf } from "./objects.ts";
import type { S3Access } from "./options.ts";
import { profileSource, readProfile } from "./profile.ts";

/** A server or a proxy may ignore a condition or a range, so the answer is checked against both. */
async function download(client: Client, request: StoreRequestOf<"get">, range?: { offset: number; length: number }) {
  const span = range && `${range.offset}-${range.offset + range.length - 1}`;
  const headers = { "if-match": etagOf(request.ifVersion), range: span && `bytes=${span}` };
  const response = await client.open({ method: "GET", key: request.key, headers }, request);
  const { etag, "content-range": given, "content-length": length } = response.headers;
  const isChanged = request.ifVersion !== undefined && etag !== undefined && versionOf(etag) !== request.ifVersion;
  const isWhole = given === undefined && (!range || (range.offset === 0 && range.length === Number(length)));
  if (!isChanged && (isWhole || given?.startsWith(`bytes ${span}/`))) return response.body;
  response.discard();
  throw isChanged ? changedByAnother() : nonsense(client.location, "gave other bytes than were asked for");
}

/** The objects under an s3:// URL. It makes no call until it is used. @throws OptionError for a wrong setting. */
export function s3Store(url: string, access: S3Access, variables: NodeJS.ProcessEnv): Store {
  const source = profileSource(access.profile, variables);
  const location = locate(url, access, variables, readProfile(source));
  const client = new Client(location, access.anonymous ? undefined : new Keyring(access, source, variables));
  const conditions = new Conditions(client);
  const uploads = new Uploads(client, conditions);
  const copier = new Copier(client, conditions, uploads);
  return {
    name: `s3://${location.bucket}/${location.prefix} at ${location.endpoint}`,
    maxKeyLength: MAX_KEY_BYTES - Buffer.byteLength(location.prefix),
    list: (request) => listPage(client, request),
    get: (request) => download(client, request),
    getRange: (request) => download(client, request, request),
    head: (request) => headOf(client, request.key, request),
    copy: (request) => copier.copy(request),
    close: () => client.close(),

    async put(request) {
      const { key, body, metadata } = request;
      const { etag } = await conditions.guard("put", request, (condition) =>
        client.send({ method: "PUT", key, body, headers: { ...metadataHeaders(metadata), ...condition } }, request),
      );
      return { version: versionOf(etag) };
    },

    async delete(request) {
      await conditions
        .guard("delete", request, (headers) => client.send({ method: "DELETE", key: request.key, headers }, request))
        .catch(unlessMissing);
    },

    multipart: {
      maxParts: MAX_PARTS,
      start: (request) => uploads.start(request.key, metadataHeaders(request.metadata), request),
      put: (request) => uploads.put(request, request.number, request.body),
      finish: (request) => uploads.finish(request, request.parts),
      abort: (request) => uploads.abort(request),
    },
  };
}
