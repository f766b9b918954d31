import { execFileSync } from "node:child_process";
import { createCipheriv, createHash, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, onTestFinished } from "vitest";
import { makeBucket } from "../../scripts/s3/bucket.ts";
import { CEPH_PROGRAMS, startCeph } from "../../scripts/s3/ceph.ts";
import { environmentWithKeys } from "../../scripts/s3/keys.ts";
import { startProxy } from "../../scripts/s3/proxy.ts";
import { s3Store } from "../../src/backends/s3/store.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG, needs } from "../support/needs.ts";
import { startImitation } from "./imitation.ts";

export const ENV = environmentWithKeys();
export const MIB = 2 ** 20;

const needsCeph = [needs.privateNamespace(), ...Object.entries(CEPH_PROGRAMS).map((pair) => needs.tool(...pair))];

/** The same bytes for the same seed. */
export function noise(seed, length) {
  const key = createHash("md5").update(String(seed)).digest();
  return createCipheriv("aes-128-ctr", key, key).update(Buffer.alloc(length));
}

/** For 127.0.0.1, signed by itself. It needs openssl. */
export function certificate() {
  const cwd = scratchDirectory();
  const making =
    "req -x509 -newkey ed25519 -nodes -keyout key -out cert -subj /CN=s3 -addext subjectAltName=IP:127.0.0.1";
  execFileSync("openssl", making.split(" "), { cwd, stdio: "ignore" });
  return { key: readFileSync(`${cwd}/key`), cert: readFileSync(`${cwd}/cert`), path: `${cwd}/cert` };
}

/** A new bucket until the test ends. `proxy` is the way to it for what is tested; the other members go round that. */
export async function bucketOn(server) {
  const [proxy, direct] = await Promise.all([startProxy(server.connect), startProxy(server.connect)]);
  const bucket = await makeBucket(direct.endpoint, `bucket-${randomBytes(6).toString("hex")}`);
  onTestFinished(() => {
    for (const each of [bucket, proxy, direct]) each.close();
  });
  const get = (key) => bucket.fetch({ method: "GET", key });
  return {
    ...bucket,
    proxy,
    direct,
    get,
    text: async (key) => (await get(key)).toString(),
    headers: (key) => bucket.send({ method: "HEAD", key }),
    openUploads: async () =>
      String(await bucket.fetch({ method: "GET", query: { uploads: "" } })).split("<Upload>").length - 1,
    store: (prefix = "", access = {}, variables = ENV) =>
      storeAt(`${bucket.url}/${prefix}`, { endpoint: proxy.endpoint, ...access }, variables),
  };
}

/** A store whose methods need no signal. */
export function storeAt(url, access, variables = ENV) {
  const store = s3Store(url, access, variables);
  onTestFinished(() => store.close());
  const signalled = (methods) =>
    new Proxy(methods, {
      get: (_, name) => (request) => methods[name]({ signal: new AbortController().signal, ...request }),
    });
  const { list, get, getRange, head, put, copy, delete: remove } = signalled(store);
  return { ...store, list, get, getRange, head, put, copy, delete: remove, multipart: signalled(store.multipart) };
}

export async function imitationForTest(makeServer) {
  const server = await startImitation(makeServer);
  onTestFinished(server.stop);
  return server;
}

function withServer(start, body) {
  return () => {
    let server = null;
    beforeAll(async () => {
      server = await start();
    });
    afterAll(() => server?.stop());
    body(() => bucketOn(server));
  };
}

/** Declares tests that are given a function that makes a bucket, and runs them on each server. */
export function describeOnEachServer(name, body) {
  describe(`${name}, in the imitation of AWS`, withServer(startImitation, body));
  describeWith(needsCeph, `${name}, in Ceph`, LONG, withServer(startCeph, body));
}

/** As that, but on Ceph alone, or on the imitation where Ceph is missing and this is not CI. */
export function describeOnBestServer(wanted, name, body) {
  if (process.env.CI !== "true" && needsCeph.some(Boolean))
    describeWith(wanted, `${name}, in the imitation of AWS`, LONG, withServer(startImitation, body));
  else describeWith([...wanted, ...needsCeph], `${name}, in Ceph`, LONG, withServer(startCeph, body));
}
