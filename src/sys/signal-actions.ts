import { constants } from "node:os";
import { bind } from "./native.ts";

/** More than any C library's `struct sigaction`. All zeros are the default action. */
const ACTION_BYTES = 256;

const sigaction = bind<[signal: number, action: Uint8Array, before: Uint8Array | null]>(
  "int sigaction(int, void *, void *)",
);

/** Gives a signal its default action behind Node's back. Returns the function that puts Node's handler back. */
export function stopCatching(name: NodeJS.Signals): () => void {
  const signal = constants.signals[name];
  const before = Buffer.alloc(ACTION_BYTES);
  sigaction(signal, Buffer.alloc(ACTION_BYTES), before);
  return () => void sigaction(signal, before, null);
}
