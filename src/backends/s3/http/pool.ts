// HTTP/1.1 calls to one server, on connections that are kept open.
import { validateHeaderName, validateHeaderValue } from "node:http";
import { Connection, type Server } from "./connection.ts";
import { type Headers, readBody, readHead } from "./response.ts";

/** AWS drops a connection that has been idle for about 20 seconds. */
const IDLE_MILLISECONDS = 15_000;

export interface Outgoing {
  readonly method: string;
  /** Escaped already. */
  readonly path: string;
  /** They must give the body's length. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
}

export interface Response {
  readonly status: number;
  readonly headers: Headers;
  /** It must be read or discarded. A piece's memory is used again once the next is asked for. */
  readonly body: AsyncIterable<Buffer>;
  discard(): void;
}

function headOf({ method, path, headers }: Outgoing): Buffer {
  const lines = Object.entries(headers).map(([name, value]) => {
    validateHeaderName(name);
    validateHeaderValue(name, value);
    return `${name}: ${value}\r\n`;
  });
  return Buffer.from(`${method} ${path} HTTP/1.1\r\n${lines.join("")}\r\n`, "latin1");
}

export class Pool {
  readonly #server: Server;
  readonly #explain: (failure: Error) => Error;
  readonly #open = new Set<Connection>();
  readonly #idle: Connection[] = [];

  /** @param explain Makes the error to throw for a failure of the connection. */
  constructor(server: Server, explain: (failure: Error) => Error) {
    this.#server = server;
    this.#explain = explain;
  }

  async call(request: Outgoing, signal: AbortSignal): Promise<Response> {
    signal.throwIfAborted();
    const opening = headOf(request);
    const connection = this.#take();
    const { socket } = connection;
    /** A failure of our own, which is not the connection's. */
    let cause: unknown;
    let isSent = false;
    const abort = () => socket.destroy();
    const end = (mayServeAgain: boolean) => {
      signal.removeEventListener("abort", abort);
      if (mayServeAgain && isSent) this.#rest(connection);
      else socket.destroy();
    };
    const explained = (error: unknown) => cause ?? signal.reason ?? this.#explain(error as Error);
    signal.addEventListener("abort", abort);

    // The answer is read meanwhile, since a server may refuse before it has the whole body.
    const send = async () => {
      socket.write(opening);
      for await (const piece of request.body) if (!(await connection.write(piece))) return;
      isSent = true;
    };
    send().catch((error: unknown) => {
      cause = error;
      socket.destroy();
    });
    const head = await readHead(connection).catch((error: unknown) => {
      end(false);
      throw explained(error);
    });

    async function* body() {
      let isWhole = false;
      try {
        yield* readBody(connection, request.method, head);
        isWhole = true;
      } catch (error) {
        throw explained(error);
      } finally {
        end(isWhole && head.persists);
      }
    }
    return { status: head.status, headers: head.headers, body: body(), discard: () => end(false) };
  }

  close(): void {
    for (const { socket } of this.#open) socket.destroy();
  }

  #take(): Connection {
    for (let kept = this.#idle.pop(); kept; kept = this.#idle.pop()) {
      kept.socket.setTimeout(0).ref();
      if (kept.isClean) return kept;
      kept.socket.destroy();
    }
    const connection = new Connection(this.#server);
    const { socket } = connection;
    this.#open.add(connection);
    socket.on("timeout", () => socket.destroy()).on("close", () => this.#open.delete(connection));
    return connection;
  }

  #rest(connection: Connection): void {
    // It must be reading, to learn that the server has closed it.
    connection.socket.setTimeout(IDLE_MILLISECONDS).unref().resume();
    this.#idle.push(connection);
  }
}
