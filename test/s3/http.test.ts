// The HTTP client, against servers that send fixed bytes.
import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep, setImmediate as turn } from "node:timers/promises";
import { createServer as createSecureServer } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { collect } from "../../scripts/s3/bucket.ts";
import { Pool } from "../../src/backends/s3/http/pool.ts";
import { needs, testWith } from "../support/needs.ts";
import { certificate, MIB, noise } from "./support.ts";

/** `answer` gets the socket of each request that has begun. */
async function serving(answer, pair) {
  const sockets = [];
  const accept = (socket) => {
    sockets.push(socket.setNoDelay().on("error", () => {}));
    socket.on("data", (bytes) => bytes.includes(" HTTP/1.1\r\n") && answer(socket));
  };
  const server = (pair ? createSecureServer(pair, accept) : createServer(accept)).listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = new URL(`http${pair ? "s" : ""}://127.0.0.1:${server.address().port}`);
  const pool = new Pool({ url, authorities: pair?.cert }, (failure) => failure);
  onTestFinished(() => {
    pool.close();
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const call = (request, signal = new AbortController().signal) =>
    pool.call({ method: "GET", path: "/", headers: {}, body: [], ...request }, signal);
  const text = async (request) => String(await collect((await call(request)).body));
  return { sockets, call, text };
}

const OK = "HTTP/1.1 200 OK\r\n";
const CHUNKED = `${OK}Transfer-Encoding: Chunked\r\n\r\n`;

test.each([
  ["a length", `${OK}Content-Length: 5 \r\n\r\nhello`, "hello", 1],
  ["chunks", `${CHUNKED}2;x=y\r\nhe\r\nA\r\nllo\r\n0\r\n!!\r\n0\r\nTrailer: z\r\n\r\n`, "hello\r\n0\r\n!!", 1],
  ["an interim answer", `HTTP/1.1 100 Continue\r\n\r\n${OK}content-length:1\r\n\r\nx`, "x", 1],
  ["no content", "HTTP/1.1 204\r\n\r\n", "", 1],
  ["no length", "HTTP/1.0 200 OK\n\nhello", "hello", 2],
  ["Connection: close", `${OK}Connection: close\r\nContent-Length: 1\r\n\r\nx`, "x", 2],
])("reads an answer with %s, whole or byte by byte", async (_, answer, body, connections) => {
  for (const pieces of [[answer], [...answer]]) {
    const { sockets, text } = await serving(async (socket) => {
      for (const piece of pieces) await turn(socket.write(piece));
      if (answer.startsWith("HTTP/1.0")) socket.end();
    });
    expect([await text(), await text(), sockets.length]).toEqual([body, body, connections]);
  }
});

test.each([
  ["", "ECONNRESET"],
  [`${OK}Content-Le`, "ECONNRESET"],
  [`${OK}Content-Length: 5\r\n\r\nhell`, "ECONNRESET"],
  [`${CHUNKED}5\r\nhello\r\n`, "ECONNRESET"],
  ["SSH-2.0-OpenSSH\r\n", "EBADMSG"],
  [`${OK}no colon\r\n\r\n`, "EBADMSG"],
  [`${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\nxx`, "EBADMSG"],
  [`${OK}Transfer-Encoding: gzip\r\n\r\n`, "EBADMSG"],
  [`${CHUNKED}-1\r\n`, "EBADMSG"],
  [`${CHUNKED}1\r\nxx\r\n0\r\n\r\n`, "EBADMSG"],
  [OK + "A: b\r\n".repeat(20_000), "EBADMSG"],
])("refuses the broken answer %#", async (answer, code) => {
  const { text } = await serving((socket) => socket.end(answer));
  await expect(text()).rejects.toMatchObject({ code });
});

test("uses no connection again that was closed, left unread, or given too much", async () => {
  const answer = `${OK}Content-Length: 2\r\n\r\nok`;
  let extra = "";
  const { sockets, call, text } = await serving((socket) => socket.write(answer + extra));
  await text();
  await once(sockets[0].end(), "close");
  (await call()).discard();
  extra = `${OK}Content-Length: 5\r\n\r\nwrong`;
  expect([await text(), await text(), sockets.length]).toEqual(["ok", "ok", 4]);
});

test("gives a refusal that comes before the body is sent, and stops reading that", async () => {
  const { call, sockets } = await serving((socket) =>
    socket.pause().write("HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n"),
  );
  const stopped = new EventTarget();
  async function* endless() {
    try {
      for (;;) yield Buffer.alloc(MIB);
    } finally {
      stopped.dispatchEvent(new Event("stop"));
    }
  }
  const stopping = once(stopped, "stop");
  const { status, body } = await call({ method: "PUT", body: endless() });
  await Promise.all([collect(body), stopping]);
  await call();
  expect([status, sockets.length]).toEqual([403, 2]);
});

test("fails with the error of its own body, of its signal, or of a header", async () => {
  const { call } = await serving(() => {});
  const failure = new Error("ours");
  await expect(call({ body: [Promise.reject(failure)] })).rejects.toBe(failure);
  await expect(call({}, AbortSignal.timeout(20))).rejects.toMatchObject({ name: "TimeoutError" });
  await expect(call({ headers: { a: "b\r\nc: d" } })).rejects.toMatchObject({ code: "ERR_INVALID_CHAR" });
});

for (const isSecure of [false, true]) {
  const wanted = isSecure ? [needs.tool("openssl")] : [];
  testWith(wanted, `keeps each piece intact for readers that dawdle${isSecure ? ", under TLS" : ""}`, async () => {
    const content = noise(1, 6 * MIB);
    const whole = Buffer.concat([Buffer.from(`${OK}Content-Length: ${content.length}\r\n\r\n`), content]);
    const { call } = await serving((socket) => socket.write(whole), isSecure ? certificate() : undefined);
    const read = async () => {
      const copies = [];
      for await (const piece of (await call()).body) {
        await (copies.length % 16 ? turn() : sleep(2));
        copies.push(Buffer.from(piece));
      }
      return Buffer.concat(copies).equals(content);
    };
    for (const _ of [1, 2]) expect(await Promise.all([read(), read(), read()])).toEqual([true, true, true]);
  });
}
