// What a handler can do wrong, apart from taking its time.
import type { Random } from "../random.ts";

const fail = (thrown: unknown): never => {
  throw thrown;
};

function revoked(): object {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

const thenable = (then: (...callbacks: ((value: unknown) => void)[]) => unknown) => ({ then });

const NONSENSE: readonly (() => unknown)[] = [
  ...[undefined, null, true, -1, 0.5, Number.NaN, 2 ** 64, -1n, "", "a\0b", Symbol("odd")].map((value) => () => value),
  () => () => {},
  () => ({}),
  () => [null, 7, "a/b"],
  () => ({ inode: -1, mode: "rw", entry: {}, output: "text" }),
  () => new Float64Array(3),
  () => Buffer.allocUnsafeSlow(2 ** 21),
  () => ({ [Symbol.iterator]: () => ({ next: () => null }) }),
  () => ({ [Symbol.asyncIterator]: () => ({ next: () => Promise.reject(new Error("a broken listing")) }) }),
  () => new Proxy({}, { get: (_, key) => (key === "then" ? undefined : fail(new Error("a broken getter"))) }),
  revoked,
  () => thenable(() => fail(new Error("a broken then"))),
  () =>
    thenable((...callbacks) => {
      for (const settle of [...callbacks, ...callbacks]) settle(null);
    }),
];

const THROWN: readonly (() => unknown)[] = [
  () => new Error("a bug"),
  () => Object.assign(new Error("a full disk"), { code: "ENOSPC" }),
  () => Object.assign(new Error("an unknown code"), { code: "EWHAT", errno: -9999 }),
  () => undefined,
  () => "text",
  revoked,
];

/** Throws, rejects or returns nonsense, in a handler's place. */
export function misbehave(random: Random): unknown {
  if (random.oneIn(2)) return random.pick(NONSENSE)();
  const thrown = random.pick(THROWN)();
  return random.oneIn(2) ? fail(thrown) : Promise.reject(thrown);
}
