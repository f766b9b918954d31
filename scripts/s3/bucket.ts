// Fills and reads a test server's bucket without a mount.
import { Client, type Fields, type Request } from "../../src/backends/s3/client.ts";
import { Keyring } from "../../src/backends/s3/credentials.ts";
import { locate } from "../../src/backends/s3/location.ts";
import { profileSource } from "../../src/backends/s3/profile.ts";
import type { StoreUpload } from "../../src/backends/store/store.ts";
import { environmentWithKeys } from "./keys.ts";

export function uploadOf(content: string | Uint8Array): StoreUpload {
  const bytes = typeof content === "string" ? Buffer.from(content) : content;
  return {
    size: bytes.length,
    bytes: async () => bytes,
    async *stream() {
      yield bytes;
    },
  };
}

export async function collect(body: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const copies: Buffer[] = [];
  for await (const piece of body) copies.push(Buffer.from(piece));
  return Buffer.concat(copies);
}

export async function makeBucket(endpoint: string, name: string) {
  const variables = environmentWithKeys();
  const location = locate(`s3://${name}`, { endpoint }, variables, new Map());
  const client = new Client(location, new Keyring({}, profileSource(undefined, variables), variables));
  const watch = () => ({ signal: AbortSignal.timeout(60_000) });
  await client.send({ method: "PUT" }, watch());
  return {
    name,
    url: `s3://${name}`,
    send: (request: Request) => client.send(request, watch()),
    fetch: async (request: Request) => collect((await client.open(request, watch())).body),
    put: (key: string, content: string | Uint8Array, headers: Fields = {}) =>
      client.send({ method: "PUT", key, body: uploadOf(content), headers }, watch()),
    close: () => client.close(),
  };
}
