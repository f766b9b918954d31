// Changes that must not overwrite another writer's. Servers heed If-Match and If-None-Match to different degrees.
import { errno } from "../../filesystem/errors.ts";
import type { Client, Fields, Watch } from "./client.ts";
import { Refusal } from "./errors.ts";
import { etagOf, headOf } from "./objects.ts";

type Change = "put" | "copy" | "finish" | "delete";

export interface Guarded extends Watch {
  readonly key: string;
  /** Null for a key that must be free. */
  readonly ifVersion: string | null | undefined;
}

export const changedByAnother = () => errno("ESTALE", "Another writer has changed the object.");

export class Conditions {
  readonly #client: Client;
  /** Ceph 16 compares If-Match with the ETag as it is stored, which has no quotes. */
  #wantsBareEtags = false;
  readonly #unimplemented = new Set<Change>();

  constructor(client: Client) {
    this.#client = client;
  }

  /**
   * Makes a change, which is given the headers of its condition. Most of AWS's imitators heed those only in a PUT, so
   * with them the others look first. That leaves another writer a moment, and not the whole time that a file was open.
   * @param ready What else must hold first, and can be awaited meanwhile.
   * @throws ESTALE if the condition does not hold.
   */
  async guard<Result>(
    change: Change,
    request: Guarded,
    send: (condition: Fields) => Promise<Result>,
    ready?: Promise<unknown>,
  ): Promise<Result> {
    const { ifVersion } = request;
    const isSent = ifVersion !== undefined && !this.#unimplemented.has(change);
    const isHeeded = isSent && (change === "put" || this.#client.isAmazon);
    await Promise.all([ready, isHeeded || this.#look(change, request)]);
    if (!isSent) return send({});
    const wasBare = this.#wantsBareEtags;
    try {
      if (ifVersion === null) return await send({ "if-none-match": "*" });
      return await send({ "if-match": wasBare ? ifVersion : etagOf(ifVersion) });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (error.code === "EOPNOTSUPP") {
        await this.#look(change, request);
        const result = await send({});
        this.#unimplemented.add(change);
        return result;
      }
      // AWS's answer to If-Match where the object has been deleted.
      if (error.reason === "NoSuchKey" && ifVersion !== null && change !== "delete") await this.#look(change, request);
      if (error.status !== 412 || ifVersion === null || wasBare) throw error;
      await this.#look(change, request);
      const result = await send({ "if-match": ifVersion });
      this.#wantsBareEtags = true;
      return result;
    }
  }

  async #look(change: Change, request: Guarded): Promise<void> {
    if (request.ifVersion === undefined) return;
    const found = await headOf(this.#client, request.key, request);
    if (!found && change === "delete") throw errno("ENOENT");
    if ((found ? found.version : null) !== request.ifVersion) throw changedByAnother();
  }
}
