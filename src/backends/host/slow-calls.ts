import type { Awaitable } from "../../filesystem/awaitable.ts";
import type { Caller } from "../../filesystem/requests.ts";
import type { SlowCall } from "../../sys/files.ts";
import { isOwnThread } from "../../sys/process/threads.ts";

/** koffi refuses calls when too many are outstanding, so the rest wait here. */
const MOST_AT_ONCE = 64;

let running = 0;
const waiting: (() => void)[] = [];

async function onPool<Arguments extends unknown[]>(call: SlowCall<Arguments>, values: Arguments): Promise<number> {
  if (running < MOST_AT_ONCE) running++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    return await call.onPool(...values);
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}

/** Makes a call without holding up other requests. Gives its result or a negative errno. */
export function callSlowly<Arguments extends unknown[]>(
  { pid }: Caller,
  call: SlowCall<Arguments>,
  ...values: Arguments
): Awaitable<number> {
  // The pool's threads may all be callers like this one, waiting for their replies.
  const mayBePoolThread = pid !== process.pid && isOwnThread(pid);
  return mayBePoolThread ? call.here(...values) : onPool(call, values);
}
