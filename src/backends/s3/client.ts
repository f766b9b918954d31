// Signed HTTP calls to one bucket. Node's fetch would tidy a key's dots away, unzip bodies and follow redirections.
import { createHash } from "node:crypto";
import http, { type IncomingMessage } from "node:http";
import https from "node:https";
import { Readable } from "node:stream";
import { urlToHttpOptions } from "node:url";
import aws4 from "aws4";
import { errno } from "../../filesystem/errors.ts";
import type { StoreUpload } from "../store/store.ts";
import type { Keyring } from "./credentials.ts";
import { networkFailure, nonsense, Refusal } from "./errors.ts";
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
  readonly content: string | Uint8Array | StoreUpload;
}

/** A page of 1,000 keys of the greatest length, each byte escaped, has about 4 MB. */
const MOST_XML_BYTES = 16 << 20;
/** A larger body is read twice, to hash it and to send it, rather than held. */
const MOST_HELD_BYTES = 256 << 10;
/** AWS drops a connection that has been idle for about 20 seconds. */
const IDLE_MILLISECONDS = 15_000;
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
async function payloadOf(body: Request["body"] = ""): Promise<Payload> {
  if (typeof body === "string") {
    const hash = createHash("sha256").update(body).digest("hex");
    return { content: body, headers: { "x-amz-content-sha256": hash } };
  }
  const held = body.size <= MOST_HELD_BYTES ? await body.bytes() : undefined;
  const digest = createHash("md5");
  for await (const piece of held ? [held] : body.stream()) digest.update(piece);
  return {
    content: held ?? body,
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
  readonly #agent: http.Agent;
  /** The server's clock less ours. */
  #skew = 0;
  /** Whether the server says that it is AWS's own. */
  isAmazon = false;

  constructor(location: Location, keyring: Keyring | undefined) {
    this.location = location;
    this.#keyring = keyring;
    const pooling = { keepAlive: true, timeout: IDLE_MILLISECONDS };
    this.#agent =
      location.url.protocol === "https:"
        ? new https.Agent({ ...pooling, ca: location.authorities })
        : new http.Agent(pooling);
  }

  /** Resolves with a successful answer, whose body must be read. @throws Refusal, or what `networkFailure` gives. */
  async open(request: Request, watch: Watch): Promise<IncomingMessage> {
    const payload = await payloadOf(request.body);
    for (let mayMend = true; ; mayMend = false) {
      const [keys, skew] = [await this.#keyring?.current(), this.#skew];
      const response = await this.#exchange(request, payload, keys, watch);
      const { statusCode: status = 0, headers } = response;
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
  async send(request: Request, watch: Watch): Promise<IncomingMessage["headers"]> {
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

  async *piecesOf(response: IncomingMessage): AsyncIterable<Buffer> {
    try {
      yield* response;
    } catch (error) {
      throw networkFailure(this.location, error as Error);
    }
  }

  close(): void {
    this.#agent.destroy();
  }

  async #text(response: IncomingMessage, watch: Watch): Promise<string> {
    const pieces: Buffer[] = [];
    let length = 0;
    for await (const piece of this.piecesOf(response)) {
      watch.progress?.();
      pieces.push(piece);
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

  #prepare({ method, key, query, headers }: Request, payload: Payload, keys: S3Credentials | undefined) {
    const { url, prefix, region } = this.location;
    const resource = key === undefined ? url.pathname : `${url.pathname.replace(/\/$/, "")}/${encodeKey(prefix + key)}`;
    const search = given(query).map(([name, value]) => `${name}=${encode(value)}`);
    const path = search.length > 0 ? `${resource}?${search.join("&")}` : resource;
    const time = new Date(Date.now() + this.#skew).toISOString().replace(/[:-]|\.\d+/g, "");
    const common = { host: url.host, "user-agent": "fusewire", "accept-encoding": "identity", "x-amz-date": time };
    const all = Object.fromEntries(given({ ...common, ...payload.headers, ...headers }));
    if (!keys) return { method, path, headers: all };
    // Proxies change the first. The second may hold bytes that the signer would take for UTF-8.
    const extraHeadersToIgnore = { "accept-encoding": true, "content-disposition": true };
    const unsigned = { service: "s3", region, method, path, headers: all, extraHeadersToIgnore };
    return { method, path, headers: aws4.sign(unsigned, keys).headers };
  }

  #exchange(request: Request, payload: Payload, keys: S3Credentials | undefined, { signal }: Watch) {
    return new Promise<IncomingMessage>((resolve, reject) => {
      const { protocol, hostname, port } = urlToHttpOptions(this.location.url);
      const target = { protocol, hostname, port, agent: this.#agent, signal };
      const outgoing = http.request({ ...target, ...this.#prepare(request, payload, keys) }, (response) => {
        // A server that has refused early may never read the rest.
        response.on("close", () => outgoing.writableEnded || outgoing.destroy());
        resolve(response);
      });
      outgoing.on("error", (error) => reject(signal.aborted ? signal.reason : networkFailure(this.location, error)));
      const { content } = payload;
      if (typeof content === "string" || content instanceof Uint8Array) return void outgoing.end(content);
      const source = Readable.from(content.stream(), { objectMode: false }).on("error", (error) => {
        reject(error);
        outgoing.destroy();
      });
      source.pipe(outgoing.on("close", () => source.destroy()));
    });
  }
}
