// Copies within the bucket, so that a rename moves no bytes through this machine.
import { errno } from "../../filesystem/errors.ts";
import { inParallel, rangesOf } from "../concurrency.ts";
import type { StoreRequestOf } from "../store/store.ts";
import { type Client, encodeKey, type Fields } from "./client.ts";
import { type Conditions, changedByAnother } from "./conditions.ts";
import { MAX_PARTS, type Uploads } from "./multipart.ts";
import { etagOf, type Head, headOf, metadataHeaders, versionOf } from "./objects.ts";
import { textIn } from "./xml.ts";

type Copy = StoreRequestOf<"copy">;

/** CopyObject takes up to 5 GB, but parts go side by side, and each shows progress. */
const PART_BYTES = 16 << 20;
const PARTS_AT_ONCE = 8;
const ABORT_MILLISECONDS = 5000;

/** What a copy loses unless it is said again. */
const KEPT_HEADERS = [
  "cache-control",
  "content-disposition",
  "content-encoding",
  "content-language",
  "content-type",
  "expires",
  "x-amz-server-side-encryption",
  "x-amz-server-side-encryption-aws-kms-key-id",
  "x-amz-storage-class",
  "x-amz-website-redirect-location",
];

export class Copier {
  readonly #client: Client;
  readonly #conditions: Conditions;
  readonly #uploads: Uploads;

  constructor(client: Client, conditions: Conditions, uploads: Uploads) {
    this.#client = client;
    this.#conditions = conditions;
    this.#uploads = uploads;
  }

  async copy(request: Copy): Promise<{ version: string | undefined }> {
    const source = this.#source(request);
    if (request.size > 2 * PART_BYTES) return this.#inParts(request, await source);
    const send = async (condition: Fields) => {
      const head = await source;
      const replacing = { "x-amz-metadata-directive": "REPLACE", ...describing(request, head) };
      const headers = { ...this.#naming(request, head), ...replacing, ...condition };
      return this.#client.ask({ method: "PUT", key: request.key, headers }, "CopyObjectResult", request);
    };
    return { version: versionOf(textIn(await this.#conditions.guard("copy", request, send, source), "ETag")) };
  }

  /** Ceph 16 ignores the condition on a copy's source. */
  async #source(request: Copy): Promise<Head> {
    const head = await headOf(this.#client, request.from, request);
    if (!head) throw errno("ENOENT");
    if (request.ifSourceVersion !== undefined && head.version !== request.ifSourceVersion) throw changedByAnother();
    return head;
  }

  #naming({ from }: Copy, { version }: Head): Fields {
    const { bucket, prefix } = this.#client.location;
    return {
      "x-amz-copy-source": `/${bucket}/${encodeKey(prefix + from)}`,
      "x-amz-copy-source-if-match": etagOf(version),
    };
  }

  async #inParts(request: Copy, source: Head): Promise<{ version: string }> {
    const upload = { ...request, id: await this.#uploads.start(request.key, describing(request, source), request) };
    const partSize = Math.max(PART_BYTES, Math.ceil(source.size / MAX_PARTS));
    const parts: string[] = [];
    try {
      await inParallel(rangesOf(0, source.size, partSize), PARTS_AT_ONCE, async ({ offset, length }, index) => {
        const range = `bytes=${offset}-${offset + length - 1}`;
        const headers = { ...this.#naming(request, source), "x-amz-copy-source-range": range };
        parts[index] = await this.#uploads.copy(upload, index + 1, headers);
      });
      await this.#source({ ...request, ifSourceVersion: source.version });
      return await this.#uploads.finish(upload, parts);
    } catch (error) {
      await this.#uploads.abort({ ...upload, signal: AbortSignal.timeout(ABORT_MILLISECONDS) }).catch(() => {});
      // From a copy, ENOENT would say that the source is gone.
      if ((error as NodeJS.ErrnoException).code !== "ENOENT") throw error;
      throw errno("EAGAIN", (error as Error).message);
    }
  }
}

function describing({ metadata }: Copy, source: Head): Fields {
  const kept = KEPT_HEADERS.map((name) => [name, source.headers[name]]);
  return { ...Object.fromEntries(kept), ...metadataHeaders(metadata ?? source.metadata) };
}
