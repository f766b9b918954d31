// Stands between S3 clients and a server, on the loopback: it notes each call, and can delay or spoil it.
import { once } from "node:events";
import { Agent, createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import type { AddressInfo, Socket } from "node:net";

/** Those up to "stall" keep the request from the server. With the others it takes effect, unknown to the client. */
export const FAULTS = [
  "500",
  "503",
  "cut request",
  "stall",
  "500 afterwards",
  "cut reply",
  "short body",
  "stalled body",
] as const;
export type Fault = (typeof FAULTS)[number];

export interface Call {
  readonly method: string;
  readonly url: string;
  readonly headers: IncomingMessage["headers"];
}

export interface S3Proxy {
  readonly endpoint: string;
  readonly calls: Call[];
  /** Milliseconds that are added to each call. */
  delay: number;
  /** Chooses what happens to a call, which waits for it. */
  spoil: (call: Call) => Fault | undefined | Promise<Fault | undefined>;
  close(): void;
}

function refuse(response: ServerResponse, status: 500 | 503): void {
  const code = status === 500 ? "InternalError" : "SlowDown";
  response.writeHead(status).end(`<Error><Code>${code}</Code><Message>A planted fault.</Message></Error>`);
}

function relay(reply: IncomingMessage, response: ServerResponse, fault: Fault | undefined): void {
  if (fault === "500 afterwards") return void reply.resume().on("end", () => refuse(response, 500));
  if (fault === "cut reply") return void reply.resume().on("end", () => response.destroy());
  response.writeHead(reply.statusCode ?? 502, reply.rawHeaders);
  if (!fault) return void reply.pipe(response);
  let isSpoiled = false;
  reply.once("data", (chunk: Buffer) => {
    isSpoiled = true;
    response.write(chunk.subarray(0, chunk.length >> 1), () => fault === "short body" && response.socket?.end());
  });
  reply.on("end", () => isSpoiled || response.end());
}

export async function startProxy(connect: () => Promise<Socket>): Promise<S3Proxy> {
  const agent = Object.assign(new Agent({ keepAlive: true, timeout: 20_000 }), {
    createConnection(_: unknown, done: (error: Error | null, socket?: Socket) => void) {
      connect().then((socket) => done(null, socket.setNoDelay()), done);
    },
  });

  function forward(incoming: IncomingMessage, response: ServerResponse, fault: Fault | undefined): void {
    if (fault === "500" || fault === "503")
      return void incoming.resume().on("end", () => refuse(response, fault === "500" ? 500 : 503));
    if (fault === "cut request") return void response.destroy();
    if (fault === "stall" || response.destroyed) return;
    const { method, url: path, headers } = incoming;
    const outgoing = request({ agent, method, path, headers }, (reply) => {
      reply.on("error", () => response.destroy());
      relay(reply, response, fault);
    });
    outgoing.on("error", () => response.destroy());
    response.on("close", () => response.writableFinished || outgoing.destroy());
    incoming.pipe(outgoing);
  }

  const server = createServer({ keepAliveTimeout: 60_000 }, async (incoming, response) => {
    const call = { method: incoming.method ?? "", url: incoming.url ?? "", headers: incoming.headers };
    proxy.calls.push(call);
    const fault = await proxy.spoil(call);
    if (proxy.delay > 0) setTimeout(forward, proxy.delay, incoming, response, fault);
    else forward(incoming, response, fault);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const proxy: S3Proxy = {
    endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    calls: [],
    delay: 0,
    spoil: () => undefined,
    close() {
      server.close().closeAllConnections();
      agent.destroy();
    },
  };
  return proxy;
}
