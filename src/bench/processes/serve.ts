// A child's end of the channel to the benchmark.
import { isError } from "../../filesystem/errors.ts";
import { codeOf } from "../workloads.ts";

export type Question = { readonly method: string; readonly values: readonly unknown[] } | "end";

export type Answer =
  | { readonly result: unknown }
  | { readonly error: { readonly name: string; readonly message: string; readonly code: string | undefined } }
  | { readonly ended: string | undefined }
  | "working";

const ending = new AbortController();
/** Aborts when the benchmark no longer wants the call in progress. */
export const endSignal: AbortSignal = ending.signal;

function send(answer: Answer): Promise<void> {
  return new Promise((resolve) => (process.connected ? process.send?.(answer, () => resolve()) : resolve()));
}

let lastSign = 0;

/** Shows that a long call is not stuck. */
export function stillWorking(): void {
  if (Date.now() - lastSign < 100) return;
  lastSign = Date.now();
  send("working");
}

/**
 * Answers calls of the role's methods, one at a time. When told to end, or when the benchmark has died, it runs
 * `cleanUp`, which may return a sentence about what it had to leave, and exits.
 */
export function serve(role: object, cleanUp?: () => Promise<string | undefined>): void {
  let calls: Promise<unknown> = Promise.resolve();
  const answer = async (method: string, values: readonly unknown[]) => {
    try {
      await send({ result: await Reflect.apply(Reflect.get(role, method), role, values) });
    } catch (thrown) {
      const { name, message } = isError(thrown) ? thrown : new Error(String(thrown));
      await send({ error: { name, message, code: codeOf(thrown) } });
    }
  };
  const end = async () => {
    if (endSignal.aborted) return;
    ending.abort();
    await calls;
    await send({ ended: await cleanUp?.().catch(String) });
    process.exit();
  };
  process.on("message", (question: Question) => {
    if (question === "end") end();
    else calls = calls.then(() => answer(question.method, question.values));
  });
  process.on("disconnect", end);
  // A service manager signals every process at once. The benchmark then ends us in the right order.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
  if (process.connected) send("working");
  else end();
}
