// Holds each HTTP request back for a time, and counts it. Answers pass unread and through one buffer, since the CPU
// time of a proxy that parsed them would be taken from the servers that are measured.
import { once } from "node:events";
import { type AddressInfo, createServer, Socket } from "node:net";

const REQUEST_LINE = /^[A-Z]{3,6} \/\S* HTTP\/1\.1\r\n/;
const LONGEST_REQUEST_LINE = 4096;
const BUFFER_BYTES = 1 << 20;

export interface DelayLine {
  readonly endpoint: string;
  calls: number;
  close(): void;
}

/** The same connection, as a socket that passes what it reads to `client`. */
function answering(connection: Socket, client: Socket): Socket {
  const callback = (length: number, buffer: Uint8Array) => {
    client.write(buffer.subarray(0, length), () => client.writableLength > 0 || server.resume());
    return client.writableLength === 0;
  };
  // Node takes `onread` only when it makes a socket, and has no public way to take one's handle.
  const { _handle: handle } = connection as Socket & { _handle: unknown };
  Object.assign(connection, { _handle: null });
  const options = { handle, readable: true, onread: { buffer: Buffer.allocUnsafeSlow(BUFFER_BYTES), callback } };
  const server: Socket = new Socket(options);
  return server.setNoDelay();
}

/** `connect` gives a socket that is connected already. */
export async function startDelayLine(connect: () => Promise<Socket>, milliseconds: number): Promise<DelayLine> {
  const clients = new Set<Socket>();
  const listener = createServer({ noDelay: true }, async (client) => {
    clients.add(client.on("error", () => {}));
    const connecting = connect().then((connection) => {
      const server = answering(connection, client);
      return server.on("error", () => {}).on("close", () => client.end());
    });
    try {
      for await (const bytes of client as AsyncIterable<Buffer>) {
        if (REQUEST_LINE.test(bytes.toString("latin1", 0, LONGEST_REQUEST_LINE))) {
          line.calls++;
          await new Promise((resolve) => setTimeout(resolve, milliseconds));
        }
        const server = await connecting;
        await new Promise((resolve) => server.write(bytes, resolve));
      }
    } catch {
      // The client has given up its call, or the server has ended, which the client learns by itself.
    }
    clients.delete(client);
    (await connecting.catch(() => undefined))?.destroy();
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  const line: DelayLine = {
    endpoint: `http://127.0.0.1:${(listener.address() as AddressInfo).port}`,
    calls: 0,
    close() {
      listener.close();
      for (const client of clients) client.destroy();
    },
  };
  return line;
}
