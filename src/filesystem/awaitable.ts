/** A value, or a promise of one. A plain value is answered in the same tick. */
export type Awaitable<Value> = Value | PromiseLike<Value>;

export function isPromiseLike<Value>(value: Awaitable<Value>): value is PromiseLike<Value> {
  return typeof (value as { then?: unknown } | null | undefined)?.then === "function";
}

/** Like `then`, but makes no promise for a plain value. */
export function andThen<Value, Next>(
  value: Awaitable<Value>,
  next: (value: Value) => Awaitable<Next>,
): Awaitable<Next> {
  return isPromiseLike(value) ? Promise.resolve(value).then(next) : next(value);
}

/** Like `try` and `catch` around `await run()`, but makes no promise if `run` makes none. */
export function attempt<Value, Next>(
  run: () => Awaitable<Value>,
  onValue: (value: Value) => Awaitable<Next>,
  onError: (error: unknown) => Awaitable<Next>,
): Awaitable<Next> {
  let value: Awaitable<Value>;
  try {
    value = run();
  } catch (error) {
    return onError(error);
  }
  return isPromiseLike(value) ? Promise.resolve(value).then(onValue, onError) : onValue(value);
}

/** Like `finally`, with no promise unless one of the two makes it. */
export function andFinally<Result>(work: () => Awaitable<Result>, last: () => Awaitable<unknown>): Awaitable<Result> {
  return attempt(
    work,
    (result) => andThen(last(), () => result),
    (error) =>
      andThen(last(), () => {
        throw error;
      }),
  );
}
