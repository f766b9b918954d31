// After ESTALE the kernel looks a path up again, but only once. So the file that this second lookup finds is kept open
// for its caller, who then gets it even if it has been replaced yet again.
import { errno } from "../../../filesystem/errors.ts";
import type { Caller } from "../../../filesystem/requests.ts";
import { close } from "../../../sys/files.ts";

const RETRY_MILLISECONDS = 2000;
const MOST_RETRIES = 256;

interface Retry {
  readonly timer: NodeJS.Timeout;
  node: object | undefined;
  fd: number | undefined;
}

export class Retries {
  /** By thread. */
  readonly #retries = new Map<number, Retry>();

  /** The error that sends a caller to look again. */
  stale({ pid }: Caller): Error {
    // The server does not retry its own looks.
    if (pid < 0) return errno("ESTALE");
    this.#end(pid);
    const [oldest] = this.#retries.keys();
    if (oldest !== undefined && this.#retries.size === MOST_RETRIES) this.#end(oldest);
    const timer = setTimeout(() => this.#end(pid), RETRY_MILLISECONDS).unref();
    this.#retries.set(pid, { timer, node: undefined, fd: undefined });
    return errno("ESTALE");
  }

  isRetrying({ pid }: Caller): boolean {
    return this.#retries.size > 0 && this.#retries.has(pid);
  }

  /** Takes over the descriptor of what a retrying caller has looked up. Never give it a directory, which leads on. */
  keep({ pid }: Caller, node: object, fd: number): void {
    const retry = this.#retries.get(pid);
    const unused = retry ? retry.fd : fd;
    if (unused !== undefined) close(unused);
    if (retry) Object.assign(retry, { node, fd });
  }

  /** The descriptor that was kept of the node for this caller. */
  kept({ pid }: Caller, node: object): number | undefined {
    const retry = this.#retries.get(pid);
    return retry?.node === node ? retry.fd : undefined;
  }

  /** While this holds, the kernel must not cache the node's name: a later call would get a file that is long gone. */
  keeps(node: object): boolean {
    if (this.#retries.size === 0) return false;
    for (const retry of this.#retries.values()) if (retry.node === node) return true;
    return false;
  }

  /** The caller has opened its file. */
  finish({ pid }: Caller): void {
    if (this.#retries.size > 0) this.#end(pid);
  }

  close(): void {
    for (const pid of this.#retries.keys()) this.#end(pid);
  }

  #end(pid: number): void {
    const retry = this.#retries.get(pid);
    if (!retry) return;
    this.#retries.delete(pid);
    clearTimeout(retry.timer);
    if (retry.fd !== undefined) close(retry.fd);
  }
}
