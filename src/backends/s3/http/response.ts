// Reads an answer as RFC 9112 frames it.
import { type Connection, cutShort, malformed } from "./connection.ts";

/** By name in lower case. */
export type Headers = Readonly<Record<string, string | undefined>>;

export interface Head {
  readonly status: number;
  readonly headers: Headers;
  /** Whether the server takes another request on this connection. */
  readonly persists: boolean;
}

const MOST_HEAD_BYTES = 64 << 10;

async function readFields(connection: Connection): Promise<Headers> {
  const fields: Record<string, string> = Object.create(null);
  for (let room = MOST_HEAD_BYTES; ; ) {
    const line = await connection.line(room);
    if (line === "") return fields;
    room -= line.length;
    const colon = line.indexOf(":");
    if (colon < 1) throw malformed();
    const name = line.slice(0, colon).toLowerCase();
    const value = line.slice(colon + 1).replace(/^[ \t]+|(?<![ \t])[ \t]+$/g, "");
    fields[name] = name in fields ? `${fields[name]}, ${value}` : value;
  }
}

export async function readHead(connection: Connection): Promise<Head> {
  for (;;) {
    const [, minor, code] = /^HTTP\/1\.([01]) (\d{3})(?: |$)/.exec(await connection.line(MOST_HEAD_BYTES)) ?? [];
    if (code === undefined) throw malformed();
    const [status, headers] = [Number(code), await readFields(connection)];
    if (status >= 200) return { status, headers, persists: minor === "1" && !/close/i.test(headers.connection ?? "") };
  }
}

/** The lengths of a chunked body's chunks, each of which must be read before the next is asked for. */
async function* chunkLengths(connection: Connection): AsyncIterable<number> {
  for (;;) {
    const [digits] = /^[\da-f]{1,12}(?=$|[ \t;])/i.exec(await connection.line(MOST_HEAD_BYTES)) ?? [];
    if (digits === undefined) throw malformed();
    const length = Number.parseInt(digits, 16);
    if (length === 0) return void (await readFields(connection));
    yield length;
    if ((await connection.line(2)) !== "") throw malformed();
  }
}

function lengthsOf(connection: Connection, method: string, { status, headers }: Head) {
  if (method === "HEAD" || status === 204 || status === 304) return [];
  const { "transfer-encoding": coding, "content-length": length } = headers;
  if (coding?.toLowerCase() === "chunked") return chunkLengths(connection);
  if (coding !== undefined || (length !== undefined && !/^\d{1,15}$/.test(length))) throw malformed();
  return [Number(length ?? Number.POSITIVE_INFINITY)];
}

export async function* readBody(connection: Connection, method: string, head: Head): AsyncIterable<Buffer> {
  for await (let left of lengthsOf(connection, method, head)) {
    while (left > 0) {
      const piece = await connection.read(left);
      if (piece.length === 0 && left === Number.POSITIVE_INFINITY) return;
      if (piece.length === 0) throw cutShort();
      left -= piece.length;
      yield piece;
    }
  }
}
