// An object store in this process, as strict as S3, which counts its calls and fails on request.
import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { errno } from "../../../src/index.ts";

const OPTIONAL = ["head", "getRange", "copy", "multipart", "versions", "delimiter"];
/** For `store({ without })`: only list, get, put and delete are left. */
export const BARE = { without: OPTIONAL };

/** All in the same memory, as a store may. */
function* piecesOf(bytes) {
  const piece = Buffer.allocUnsafe(Math.min(bytes.length, 60_000));
  for (let at = 0; at < bytes.length; at += piece.length) yield piece.subarray(0, bytes.copy(piece, 0, at));
}

export class Bucket {
  objects = new Map();
  uploads = new Map();
  /** Each as `{ method, ...request }`. */
  calls = [];
  /** Every change, as `[key, bytes]`, or `[key]` for a removal. */
  history = [];
  latency = 0;
  /** Stands around every call: `(call, proceed) => result`. */
  around = (_call, proceed) => proceed();
  #clock = 1_700_000_000_000;

  constructor(contents = {}) {
    for (const [key, content] of Object.entries(contents)) this.set(key, content);
  }

  set(key, content, metadata = {}) {
    const bytes = Buffer.from(content);
    const version = createHash("md5").update(bytes).digest("hex");
    this.#clock += 1000;
    this.objects.set(key, { bytes, version, metadata, mtime: this.#clock });
    this.history.push([key, bytes]);
    return { version };
  }

  /** Every object's text, by key. */
  texts() {
    return Object.fromEntries([...this.objects].map(([key, { bytes }]) => [key, `${bytes}`]));
  }

  /** The calls since the last time, as "method key". */
  takeCalls() {
    return this.calls.splice(0).map(({ method, key, prefix }) => `${method} ${key ?? prefix}`.trim());
  }

  store({ without = [], pageSize = 1000, partSize = 2 ** 20, name = "bucket" } = {}) {
    const has = (feature) => !without.includes(feature);
    const shown = ({ version }) => (has("versions") ? { version } : {});
    const describe = (key, object) => ({ key, size: object.bytes.length, mtime: object.mtime, ...shown(object) });
    const check = (key, ifVersion) => {
      const version = this.objects.get(key)?.version ?? null;
      if (has("versions") && ifVersion !== undefined && version !== ifVersion) throw errno("ESTALE");
    };
    const read = (key, ifVersion) => {
      if (!this.objects.has(key)) throw errno("ENOENT");
      check(key, ifVersion);
      return this.objects.get(key);
    };
    const write = ({ key, ifVersion }, bytes, metadata) => {
      check(key, ifVersion);
      return shown(this.set(key, bytes, metadata));
    };
    const upload = (id) => this.uploads.get(id) ?? Promise.reject(errno("ENOENT"));
    const methods = {
      list: ({ prefix, delimiter, cursor = "", limit = pageSize }) => {
        const groupOf = (key) => {
          const slash = delimiter && has("delimiter") ? key.indexOf("/", prefix.length) : -1;
          return slash < 0 ? key : key.slice(0, slash + 1);
        };
        const isGroup = (name) => delimiter && has("delimiter") && name.includes("/", prefix.length);
        const names = [...this.objects.keys()].filter((key) => key.startsWith(prefix)).map(groupOf);
        const rest = [...new Set(names)].filter((name) => name > cursor).sort();
        const page = rest.slice(0, limit);
        return {
          objects: page.filter((name) => !isGroup(name)).map((key) => describe(key, this.objects.get(key))),
          prefixes: page.filter(isGroup),
          cursor: rest.length > limit ? page.at(-1) : undefined,
        };
      },
      get: ({ key, ifVersion }) => piecesOf(read(key, ifVersion).bytes),
      getRange: ({ key, ifVersion, offset, length }) => {
        const { bytes } = read(key, ifVersion);
        if (length <= 0 || offset + length > bytes.length) throw new Error(`bad range ${offset}+${length}`);
        return piecesOf(bytes.subarray(offset, offset + length));
      },
      head: ({ key }) => ({ ...describe(key, read(key)), metadata: read(key).metadata }),
      put: async (request) => write(request, await request.body.bytes(), request.metadata),
      delete: ({ key, ifVersion }) => {
        read(key, ifVersion);
        this.objects.delete(key);
        this.history.push([key]);
      },
      copy: (request) => {
        const source = read(request.from, request.ifSourceVersion);
        return write(request, source.bytes, request.metadata ?? source.metadata);
      },
    };
    const multipart = {
      start: ({ metadata }) => {
        const id = `upload-${this.#clock++}`;
        this.uploads.set(id, { metadata, parts: new Map() });
        return id;
      },
      put: async ({ id, number, body }) => {
        const pieces = [];
        for await (const piece of body.stream()) pieces.push(piece);
        (await upload(id)).parts.set(`part-${number}`, Buffer.concat(pieces));
        return `part-${number}`;
      },
      finish: async (request) => {
        const { parts, metadata } = await upload(request.id);
        const written = write(request, Buffer.concat(request.parts.map((part) => parts.get(part))), metadata);
        this.uploads.delete(request.id);
        return written;
      },
      abort: ({ id }) => void this.uploads.delete(id),
    };
    const served = (group, label) =>
      Object.fromEntries(
        Object.entries(group)
          .filter(([method]) => has(label + method))
          .map(([method, run]) => [method, (request) => this.#serve({ method: label + method, ...request }, run)]),
      );
    return {
      name,
      maxKeyLength: 1024,
      ...served(methods, ""),
      multipart: has("multipart") ? { partSize, ...served(multipart, "multipart.") } : undefined,
    };
  }

  async #serve(call, run) {
    this.calls.push(call);
    if (this.latency > 0) await sleep(this.latency);
    return this.around(call, async () => run(call));
  }
}
