// The benchmark's end of the channel to a child. Every wait has a deadline.
import { type ChildProcess, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { OptionError } from "../../options/index.ts";
import { nodeArgumentsFor } from "../../sys/runtime.ts";
import type { Answer, Question } from "./serve.ts";

/** A child died or is stuck, so the run cannot go on. */
export class Lost extends Error {}

export interface Patience {
  /** Seconds for which a child may show no sign of life, beyond what a round takes. */
  readonly timeout: number;
  readonly roundSeconds: number;
  /** Ends every wait for a call. */
  readonly stop: AbortSignal;
  /** Kills the children without waiting for them to clean up. */
  readonly hurry: AbortSignal;
}

/** How the children are started, where that differs from this process. */
export interface Launch {
  /** The URL of this module in another build. */
  readonly build?: string;
  readonly user?: { readonly uid: number; readonly gid: number } | undefined;
  /** Gets the lines of their stderr, where a server reports a fallback. */
  onNotice?(name: string, line: string): void;
}

export type ChildModule = "server" | "keeper" | "client" | "loopback" | "workshop";

type Method<Role, Name extends keyof Role> = Extract<Role[Name], (...values: never[]) => unknown>;

/** Loading a child is slow on a busy machine, and says nothing about the filesystem. */
const START_SECONDS = 30;
/** How long a child has to end once the run has been given up. Signs of life extend it. */
const LAST_SECONDS = 5;
/** A killed process lives on for as long as a filesystem holds its request. */
const KILL_MILLISECONDS = 500;

export class Remote<Role> {
  readonly #name: string;
  readonly #patience: Patience;
  readonly #child: ChildProcess;
  readonly #exited: Promise<string>;
  #started = false;
  #stuck = false;
  #ending: Promise<string | undefined> | undefined;
  #listener: ((answer: Answer | Lost) => void) | undefined;
  #lost: Lost | undefined;

  constructor(module: ChildModule, name: string, patience: Patience, { build, user, onNotice }: Launch) {
    this.#name = name;
    this.#patience = patience;
    // Detached, Ctrl-C reaches the benchmark alone. What a backend prints must stay out of the results on stdout.
    const child = spawn(process.execPath, nodeArgumentsFor(`./${module}`, build ?? import.meta.url), {
      stdio: ["ignore", 2, onNotice ? "pipe" : 2, "ipc"],
      serialization: "advanced",
      detached: true,
      ...user,
    });
    if (child.stderr) createInterface({ input: child.stderr }).on("line", (line) => onNotice?.(name, line));
    this.#child = child;
    child.on("message", (answer: Answer) => {
      this.#started = true;
      this.#listener?.(answer);
    });
    this.#exited = new Promise((resolve) => {
      child.on("error", (error) => resolve(error.message));
      child.on("close", (status, signal) => resolve(signal ?? `status ${status}`));
    });
    this.#exited.then((how) => {
      this.#lost = new Lost(`${name} ended unexpectedly (${how})`);
      this.#listener?.(this.#lost);
    });
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** Rejects with Lost, or with a copy of what the method threw. */
  async call<Name extends keyof Role & string>(
    method: Name,
    ...values: Parameters<Method<Role, Name>>
  ): Promise<Awaited<ReturnType<Method<Role, Name>>>> {
    const { timeout, roundSeconds, stop } = this.#patience;
    const seconds = method === "start" ? timeout + START_SECONDS : timeout + roundSeconds;
    const answer = await this.#ask({ method, values }, seconds, stop);
    if (!("error" in answer)) return ("result" in answer ? answer.result : undefined) as never;
    const { name, message, code } = answer.error;
    throw name === "OptionError" ? new OptionError(message) : Object.assign(new Error(message), { name, code });
  }

  /** Lets it clean up and exit, or kills it. Resolves with a sentence about what it left, and never rejects. */
  end(): Promise<string | undefined> {
    this.#ending ??= this.#end();
    return this.#ending;
  }

  async #end(): Promise<string | undefined> {
    const { timeout, stop, hurry } = this.#patience;
    const seconds = this.#stuck ? 0 : stop.aborted ? Math.min(timeout, LAST_SECONDS) : timeout;
    try {
      const answer = await this.#ask("end", seconds, hurry);
      return "ended" in answer ? answer.ended : undefined;
    } catch {
      return `${this.#name} did not finish cleaning up`;
    } finally {
      this.#child.kill("SIGKILL");
      await new Promise((resolve) => {
        const timer = setTimeout(resolve, KILL_MILLISECONDS);
        this.#exited.then(() => resolve(clearTimeout(timer)));
      });
      this.#child.unref();
      this.#child.channel?.unref();
    }
  }

  #ask(question: Question, seconds: number, signal: AbortSignal): Promise<Exclude<Answer, "working">> {
    this.#listener?.(new Lost(`${this.#name} was told to end`));
    return new Promise((resolve, reject) => {
      const expire = () => {
        this.#stuck = true;
        const waited = Math.round(seconds);
        listener(new Lost(`${this.#name} got no answer for ${waited} s. If the target is only slow, raise --timeout.`));
      };
      let timer = setTimeout(expire, 1000 * (this.#started || this.#stuck ? seconds : START_SECONDS));
      const interrupt = () => listener(new Lost("the benchmark was interrupted"));
      const listener = (answer: Answer | Lost) => {
        // On the way to its end, a child still answers the call that it was in.
        if (answer === "working" || (question === "end" && !(answer instanceof Lost || "ended" in answer))) {
          clearTimeout(timer);
          timer = setTimeout(expire, 1000 * seconds);
          return;
        }
        clearTimeout(timer);
        signal.removeEventListener("abort", interrupt);
        this.#listener = undefined;
        if (answer instanceof Lost) reject(answer);
        else resolve(answer);
      };
      this.#listener = listener;
      signal.addEventListener("abort", interrupt);
      if (signal.aborted) interrupt();
      else if (this.#lost) listener(this.#lost);
      // A failure to send means that the child has ended, which `#exited` reports with its status.
      else this.#child.send(question, () => {});
    });
  }
}
