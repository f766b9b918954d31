// Signed HTTP calls to one bucket.
import { createHash } from "node:crypto";
import aws4 from "aws4";
import { errno } from "../../filesystem/errors.ts";
import type { StoreUpload } from "../store/store.ts";
import type { Keyring } from "./credentials.ts";
import { networkFailure, nonsense, Refusal } from "./errors.ts";
import { type Outgoing, Pool, type Response } from "./http/pool.ts";
import type { Headers } from "./http/response.ts";
import type { Location } from "./location.ts";
import type { S3Credentials } from "./options.ts";
import { type Element, parseXml } from "./xml.ts";

export type Fields = Readonly<Record<string, string | number | undefined>>;

/** What a store's method was given to watch its call with. */
export interface Watch {
  readonly signal: AbortSignal;
  readonly progress?: () => void;
}

export interface Request {
  readonly method: "GET" | "HEAD" | "PUT" | "POST" | "DELETE";
  /** Below the prefix. Without it, the call is to the bucket. */
  readonly key?: string;
  readonly query?: Fields;
  readonly headers?: Fields;
  readonly body?: string | StoreUpload;
}

interface Payload {
  readonly headers: Fields;
  content(): Outgoing["body"];
}

/** A page of 1,000 keys of the greatest length, each byte escaped, has about 4 MB. */
const MOST_XML_BYTES = 16 << 20;
/** A larger body is read twice, to hash it and to send it, rather than held. */
const MOST_HELD_BYTES = 256 << 10;
const BORNE_SKEW_MILLISECONDS = 60_000;
const ABOUT_KEYS = /Token|^InvalidAccessKeyId$|^SignatureDoesNotMatch$/;

function encode(text: string): string {
  if (!text.isWellFormed()) throw errno("EILSEQ", "S3 takes only names that are UTF-8.");
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

export const encodeKey = (key: string) => key.split("/").map(encode).join("/");

function given(fields: Fields = {}): [string, string][] {
  return Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]]));
}

/** The digest is signed and the server checks it, so the bytes need no second hash. Object Lock requires this one. */
async function payloadOf({ method, body = "" }: Request): Promise<Payload> {
  if (typeof body === "string") {
    const bytes = Buffer.from(body);
    const headers = {
      "content-length": method === "PUT" || method === "POST" ? bytes.length : undefined,
      "x-amz-content-sha256": createHash("sha256").update(bytes).digest("hex"),
    };
    return { content: () => (body ? [bytes] : []), headers };
  }
  const held = body.size <= MOST_HELD_BYTES ? await body.bytes() : undefined;
  const content = () => (held ? [held] : body.stream());
  const digest = createHash("md5");
  for await (const piece of content()) digest.update(piece);
  return {
    content,
    headers: {
      "content-length": body.size,
      "content-md5": digest.digest("base64"),
      "x-amz-content-sha256": "UNSIGNED-PAYLOAD",
    },
  };
}

export class Client {
  readonly location: Location;
  readonly #keyring: Keyring | undefined;
  readonly #pool: Pool;
  /** The server's clock less ours. */
  #skew = 0;
  /** Whether the server says that it is AWS's own. */
  isAmazon = false;

  constructor(location: Location, keyring: Keyring | undefined) {
    this.location = location;
    this.#keyring = keyring;
    this.#pool = new Pool(location, (failure) => networkFailure(location, failure));
  }

  /** Resolves with a successful answer, whose body must be read. @throws Refusal, or what `networkFailure` gives. */
  async open(request: Request, watch: Watch): Promise<Response> {
    const payload = await payloadOf(request);
    for (let mayMend = true; ; mayMend = false) {
      const [keys, skew] = [await this.#keyring?.current(), this.#skew];
      const response = await this.#pool.call(this.#prepare(request, payload, keys), watch.signal);
      const { status, headers } = response;
      if (status >= 200 && status < 300) {
        this.isAmazon = headers.server === "AmazonS3";
        return response;
      }
      const root = parseXml(await this.#text(response, watch));
      const error = root?.name === "Error" ? root : undefined;
      const refusal = new Refusal({ method: request.method, status, headers, error }, this.location, keys);
      if (!mayMend || !keys || !(await this.#mend(refusal, keys, skew, headers.date))) throw refusal;
    }
  }

  /** For a call whose answer is all in its headers. */
  async send(request: Request, watch: Watch): Promise<Headers> {
    const response = await this.open(request, watch);
    await this.#text(response, watch);
    return response.headers;
  }

  /** For a call that is answered by the element `expected`. A slow one gets status 200 first, and may still fail. */
  async ask(request: Request, expected: string, watch: Watch): Promise<Element> {
    const response = await this.open(request, watch);
    const text = await this.#text(response, watch);
    const root = parseXml(text);
    if (root?.name === expected) return root;
    if (root?.name === "Error") {
      const answer = { method: request.method, status: 200, headers: response.headers, error: root };
      throw new Refusal(answer, this.location, await this.#keyring?.current());
    }
    const isCut = !root && (text.includes(`<${expected}`) || /^(<\?xml.*?>)?$/.test(text.trim()));
    throw isCut
      ? errno("EAGAIN", `${this.location.endpoint} gave an incomplete ${expected}.`)
      : nonsense(this.location, `gave no ${expected}`);
  }

  close(): void {
    this.#pool.close();
  }

  async #text(response: Response, watch: Watch): Promise<string> {
    const pieces: Buffer[] = [];
    let length = 0;
    for await (const piece of response.body) {
      watch.progress?.();
      pieces.push(Buffer.from(piece));
      length += piece.length;
      if (length > MOST_XML_BYTES) throw nonsense(this.location, "gave an answer of more than 16 MiB");
    }
    return Buffer.concat(pieces).toString();
  }

  /** Whether the call is worth making again at once, with the server's time or with new keys. */
  async #mend({ status, reason }: Refusal, keys: S3Credentials, skew: number, date = ""): Promise<boolean> {
    if (status !== 400 && status !== 403) return false;
    const actual = Date.parse(date) - Date.now();
    if (Math.abs(actual - skew) > BORNE_SKEW_MILLISECONDS) {
      this.#skew = actual;
      return true;
    }
    return (reason === "" || ABOUT_KEYS.test(reason)) && (await this.#keyring?.replace(keys)) === true;
  }

  #prepare({ method, key, query, headers }: Request, payload: Payload, keys: S3Credentials | undefined): Outgoing {
    const { url, prefix, region } = this.location;
    const resource = key === undefined ? url.pathname : `${url.pathname.replace(/\/$/, "")}/${encodeKey(prefix + key)}`;
    const search = given(query).map(([name, value]) => `${name}=${encode(value)}`);
    const path = search.length > 0 ? `${resource}?${search.join("&")}` : resource;
    const time = new Date(Date.now() + this.#skew).toISOString().replace(/[:-]|\.\d+/g, "");
    const common = { host: url.host, "user-agent": "fusewire", "accept-encoding": "identity", "x-amz-date": time };
    const all = Object.fromEntries(given({ ...common, ...payload.headers, ...headers }));
    if (!keys) return { method, path, headers: all, body: payload.content() };
    // Proxies change the first. The second may hold bytes that the signer would take for UTF-8.
    const extraHeadersToIgnore = { "accept-encoding": true, "content-disposition": true };
    const unsigned = { service: "s3", region, method, path, headers: all, extraHeadersToIgnore };
    return { method, path, headers: aws4.sign(unsigned, keys).headers as typeof all, body: payload.content() };
  }
}
