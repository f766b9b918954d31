import { createHash } from "node:crypto";
import { errno, unlessMissing } from "../../filesystem/errors.ts";
import type { StoreUpload } from "../store/store.ts";
import type { Client, Fields, Watch } from "./client.ts";
import type { Conditions, Guarded } from "./conditions.ts";
import { nonsense, Refusal } from "./errors.ts";
import { etagOf, versionOf } from "./objects.ts";
import { escapeXml, textIn } from "./xml.ts";

export const MAX_PARTS = 10_000;

interface Upload extends Watch {
  readonly key: string;
  readonly id: string;
}

/** Ceph 16 leaves the new ETag out of its answer. To ask for it would risk taking another writer's for ours. */
function versionFromParts(parts: readonly string[]): string {
  const digests = Buffer.from(parts.join(""), "hex");
  return `${createHash("md5").update(digests).digest("hex")}-${parts.length}`;
}

/** The calls of a multipart upload. */
export class Uploads {
  readonly #client: Client;
  readonly #conditions: Conditions;

  constructor(client: Client, conditions: Conditions) {
    this.#client = client;
    this.#conditions = conditions;
  }

  async start(key: string, headers: Fields, watch: Watch): Promise<string> {
    const request = { method: "POST", key, query: { uploads: "" }, headers } as const;
    return this.#needed(textIn(await this.#client.ask(request, "InitiateMultipartUploadResult", watch), "UploadId"));
  }

  async put(upload: Upload, partNumber: number, body: StoreUpload): Promise<string> {
    const request = { method: "PUT", key: upload.key, query: { partNumber, uploadId: upload.id }, body } as const;
    return this.#needed(versionOf((await this.#client.send(request, upload)).etag));
  }

  async copy(upload: Upload, partNumber: number, headers: Fields): Promise<string> {
    const request = { method: "PUT", key: upload.key, query: { partNumber, uploadId: upload.id }, headers } as const;
    return this.#needed(versionOf(textIn(await this.#client.ask(request, "CopyPartResult", upload), "ETag")));
  }

  async finish(upload: Upload & Guarded, parts: readonly string[]): Promise<{ version: string }> {
    const listed = parts.map(
      (part, index) =>
        `<Part><PartNumber>${index + 1}</PartNumber><ETag>${escapeXml(etagOf(part) ?? "")}</ETag></Part>`,
    );
    const body = `<CompleteMultipartUpload xmlns="http://s3.amazonaws.com/doc/2006-03-01/">${listed.join("")}</CompleteMultipartUpload>`;
    const request = { method: "POST", key: upload.key, query: { uploadId: upload.id }, body } as const;
    const result = await this.#conditions
      .guard("finish", upload, (condition) => {
        const headers = { "content-type": "application/xml", ...condition };
        return this.#client.ask({ ...request, headers }, "CompleteMultipartUploadResult", upload);
      })
      .catch((error: unknown) => {
        // After this conflict, AWS wants the whole upload made again.
        const isSpent = error instanceof Refusal && error.reason === "ConditionalRequestConflict";
        throw isSpent ? errno("ENOENT", error.message) : error;
      });
    return { version: versionOf(textIn(result, "ETag")) ?? versionFromParts(parts) };
  }

  async abort(upload: Upload): Promise<void> {
    await this.#client
      .send({ method: "DELETE", key: upload.key, query: { uploadId: upload.id } }, upload)
      .catch(unlessMissing);
  }

  #needed(text: string | undefined): string {
    if (!text) throw nonsense(this.#client.location, "gave no id for an upload or its part");
    return text;
  }
}
