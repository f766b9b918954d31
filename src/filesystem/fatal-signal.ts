import type { Caller } from "./requests.ts";

/** Registered, since a filesystem and its server may come from two copies of the library. */
export const FATAL_SIGNAL: unique symbol = Symbol.for("fusewire.fatalSignal");

/**
 * What the library's own waits watch. It aborts when a signal is ending the caller, the request times out or the mount
 * ends. `caller.signal` also aborts for a harmless signal, and the kernel restarts no call but a lock wait, so
 * heeding that one would give EINTR to programs that never see it on a disk.
 */
export function fatalSignalOf(caller: Caller & { readonly [FATAL_SIGNAL]?: AbortSignal }): AbortSignal {
  return caller[FATAL_SIGNAL] ?? caller.signal;
}
