import { createHash } from "node:crypto";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { onTestFinished } from "vitest";
import { fromStore } from "../../../src/index.ts";
import { connect } from "../../../src/testing/index.ts";
import { mountForTest, scratchDirectory } from "../../support/mounts.ts";

export const MIB = 2 ** 20;

export const noise = (size, seed = 0) => createHash("shake128", { outputLength: size }).update(`${seed}`).digest();

function filesystemOn(store, options) {
  const log = [];
  const staging = options.staging ?? `${scratchDirectory()}/staging`;
  return { log, staging, filesystem: fromStore(store, { log: (line) => log.push(line), ...options, staging }) };
}

/** Mounts a store until the test ends. Adds its `log`, as lines, and its `staging` directory. */
export async function mountStore(store, options = {}, mountOptions = {}) {
  const { filesystem, ...extras } = filesystemOn(store, options);
  return { ...(await mountForTest(filesystem, mountOptions)), ...extras };
}

/** As `mountStore`, with the client of fusewire/testing, which caches nothing. */
export async function connectStore(store, options = {}) {
  const { filesystem, ...extras } = filesystemOn(store, options);
  const client = await connect(filesystem, { timeout: 20 });
  onTestFinished(() => client.close());
  return { client, ...extras };
}

/** Every object of any store, by key. */
export async function objectsOf(store) {
  const call = { signal: new AbortController().signal, progress() {} };
  const objects = {};
  let cursor: string | undefined;
  do {
    const page = await store.list({ ...call, prefix: "", cursor });
    for (const { key } of page.objects) {
      const body = await store.get({ ...call, key });
      const pieces = [];
      for await (const piece of body instanceof Uint8Array ? [body] : body) pieces.push(Buffer.from(piece));
      objects[key] = Buffer.concat(pieces);
    }
    cursor = page.cursor;
  } while (cursor);
  return objects;
}

export async function textsOf(store) {
  return Object.fromEntries(Object.entries(await objectsOf(store)).map(([key, bytes]) => [key, `${bytes}`]));
}

/** The texts of the files that a log says were kept, in order. */
export function keptIn(log) {
  return log
    .flatMap((line) => /is kept as "(.*)"\.$/.exec(line)?.slice(1) ?? [])
    .map((path) => readFileSync(path, "utf8"));
}

export function filesUnder(directory) {
  return readdirSync(directory, { recursive: true })
    .filter((name) => statSync(`${directory}/${name}`).isFile())
    .sort();
}

/** A promise, with the function that resolves it as `open`. */
export function latch() {
  let open = () => {};
  const promise = new Promise<void>((resolve) => {
    open = resolve;
  });
  return Object.assign(promise, { open });
}
