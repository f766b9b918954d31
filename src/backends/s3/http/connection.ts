// A socket that reads into memory which is used again. Node's HTTP client allocates twice for each 64 KiB that
// arrives, and collecting that took more time than all the rest of a sequential read.
import net from "node:net";
import tls from "node:tls";

const SLAB_BYTES = 256 << 10;
const MOST_SPARE_SLABS = 32;
const NOTHING = Buffer.alloc(0);

const spareSlabs: Buffer[] = [];

export interface Server {
  readonly url: URL;
  /** Certificates to trust in place of Node's. */
  readonly authorities: Buffer | undefined;
}

const failureOf = (code: string, message: string) => Object.assign(new Error(message), { code });
export const cutShort = () => failureOf("ECONNRESET", "the connection was closed early");
export const malformed = () => failureOf("EBADMSG", "the answer is not HTTP");

function dial({ url, authorities }: Server, onread: net.OnReadOpts): net.Socket {
  const host = url.hostname.replace(/^\[|\]$/g, "");
  if (url.protocol === "http:") return net.connect({ host, port: Number(url.port || 80), onread });
  const servername = net.isIP(host) ? undefined : host;
  const options = { host, port: Number(url.port || 443), servername, ca: authorities, onread };
  return tls.connect(options);
}

export class Connection {
  readonly socket: net.Socket;
  /** Each starts a slab of its own. */
  readonly #arrived: Buffer[] = [];
  #slab: Buffer | undefined;
  #unread: Buffer = NOTHING;
  #isEnded = false;
  #failure: unknown;
  #wake: (() => void) | undefined;

  constructor(server: Server) {
    this.socket = dial(server, {
      buffer: () => spareSlabs.pop() ?? Buffer.allocUnsafeSlow(SLAB_BYTES),
      callback: (length, slab) => {
        this.#wake?.();
        return this.#arrived.push((slab as Buffer).subarray(0, length)) < 2;
      },
    });
    const end = (failure?: unknown) => {
      if (!this.#isEnded) this.#failure = failure;
      this.#isEnded = true;
      this.#wake?.();
    };
    this.socket.setNoDelay().on("error", end).on("end", end);
    this.socket.on("close", () => end(cutShort()));
  }

  /** Whether it is open, and nothing has come that was not asked for. */
  get isClean(): boolean {
    return !this.#isEnded && !this.socket.destroyed && this.#unread.length + this.#arrived.length === 0;
  }

  /** Up to `most` bytes, which hold until the next call. None means that the server has closed. */
  async read(most: number): Promise<Buffer> {
    if (this.#unread.length === 0) await this.#refill();
    return this.#take(most);
  }

  /** A line without its end, a byte a character. */
  async line(longest: number): Promise<string> {
    let text = "";
    while (!text.endsWith("\n")) {
      if (this.#unread.length === 0) await this.#refill();
      if (this.#unread.length === 0) throw cutShort();
      text += this.#take(this.#unread.indexOf("\n") + 1 || this.#unread.length).toString("latin1");
      if (text.length > longest) throw malformed();
    }
    return text.slice(0, text.endsWith("\r\n") ? -2 : -1);
  }

  /** Resolves with whether the system took the bytes. If not, reading tells why. */
  write(bytes: Uint8Array): Promise<boolean> {
    return new Promise((resolve) => this.socket.write(bytes, (error) => resolve(!error)));
  }

  #take(most: number): Buffer {
    const taken = this.#unread.subarray(0, most);
    this.#unread = this.#unread.subarray(taken.length);
    return taken;
  }

  async #refill(): Promise<void> {
    if (this.#slab && spareSlabs.length < MOST_SPARE_SLABS) spareSlabs.push(Buffer.from(this.#slab.buffer));
    this.#slab = undefined;
    while (this.#arrived.length === 0 && !this.#isEnded) {
      this.socket.resume();
      await new Promise<void>((wake) => {
        this.#wake = wake;
      });
    }
    this.#slab = this.#arrived.shift();
    this.#unread = this.#slab ?? NOTHING;
    if (!this.#slab && this.#failure) throw this.#failure;
  }
}
