// A child process that answers in lines of JSON. Every wait has a deadline, and no child outlives this process.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { createInterface } from "node:readline";

export type Command = readonly [program: string, ...args: string[]];

const PATIENCE_SECONDS = 30;

const running = new Set<ChildProcessWithoutNullStreams>();

export function killChildren(): void {
  for (const child of running) child.kill("SIGKILL");
}
process.on("exit", killChildren);

export class Child {
  readonly #name: string;
  readonly #process: ChildProcessWithoutNullStreams;
  readonly #lines: AsyncIterator<string>;
  /** Resolves to how it failed, or to undefined after a clean exit. */
  readonly #ended: Promise<string | undefined>;
  /** A line in which fusewire reported a fallback or an error. Its figures would carry a wrong label. */
  #notice: string | undefined;

  constructor(name: string, [program, ...args]: Command, user?: { readonly uid: number; readonly gid: number }) {
    const child = spawn(program, args, { ...user });
    running.add(child);
    createInterface({ input: child.stderr }).on("line", (line) => {
      // libfuse tries an option that an older fusermount3 lacks, and then does without.
      if (!line.includes("sync-init")) console.error(`${name}: ${line}`);
      if (line.startsWith("fusewire: ")) this.#notice ??= line;
    });
    // A broken pipe means that the child has ended, which the next wait reports with its status.
    child.stdin.on("error", () => {});
    this.#name = name;
    this.#process = child;
    this.#lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    this.#ended = new Promise((resolve) => {
      child.on("error", (error) => resolve(error.message));
      child.on("close", (status, signal) => {
        running.delete(child);
        resolve(status === 0 ? undefined : (signal ?? `status ${status}`));
      });
    });
  }

  get pid(): number {
    return this.#process.pid ?? Number.NaN;
  }

  /** The next line that it prints, which is expected to take `seconds`. */
  async line(seconds = 0): Promise<string> {
    const line = await this.#inTime(this.#lines.next(), seconds);
    if (line.done) throw new Error(`${this.#name} ended early: ${(await this.#inTime(this.#ended)) ?? "status 0"}`);
    this.#requireNoNotice();
    return line.value;
  }

  async next<Answer>(seconds = 0): Promise<Answer> {
    return JSON.parse(await this.line(seconds));
  }

  ask<Answer>(question: string, seconds = 0): Promise<Answer> {
    this.#process.stdin.write(`${question}\n`);
    return this.next(seconds);
  }

  /** Ends its input, sends the signal if there is one, and waits for a clean exit. */
  async finish(signal?: NodeJS.Signals): Promise<void> {
    if (signal) this.#process.kill(signal);
    this.#process.stdin.end();
    const failure = await this.#inTime(this.#ended);
    if (failure) throw new Error(`${this.#name} failed: ${failure}`);
    this.#requireNoNotice();
  }

  #requireNoNotice(): void {
    if (this.#notice) throw new Error(`${this.#name} is not counted, as it said: ${this.#notice}`);
  }

  #inTime<Value>(promise: Promise<Value>, expectedSeconds = 0): Promise<Value> {
    const seconds = expectedSeconds + PATIENCE_SECONDS;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => reject(new Error(`${this.#name} was silent for ${seconds} s`)), seconds * 1000);
      promise.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
}
