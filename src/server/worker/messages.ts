// What the thread that owns a mount and the worker that serves it say to each other.
import type { MessagePort } from "node:worker_threads";
import type { Notify } from "../../filesystem/notify.ts";
import { type MountOptions, OptionError } from "../options.ts";

export interface WorkerSetup {
  readonly module: string;
  readonly moduleOptions: Readonly<Record<string, unknown>>;
  /** Without its functions, which stay with the owner. */
  readonly options: MountOptions;
  /** `stats()` is synchronous: the worker posts here, and then sets the flag. */
  readonly statsPort: MessagePort;
  readonly statsReady: Int32Array;
  /** Set once the owner has begun to end the mount, so that a dying worker need not answer for it any longer. */
  readonly disconnected: Int32Array;
}

export type Command =
  | { readonly name: "load" | "disconnect" | "finish" }
  | { readonly name: "start"; readonly device: number }
  | { readonly name: "notify"; readonly method: keyof Notify; readonly argument: unknown };

export type ToWorker = Command & { readonly id: number };

export type FromWorker =
  | { readonly kind: "result"; readonly id: number; readonly value: unknown }
  | { readonly kind: "failure"; readonly id: number; readonly error: PackedError }
  | { readonly kind: "end"; readonly errno: number }
  | { readonly kind: "report"; readonly error: PackedError; readonly operation: string }
  | { readonly kind: "debug"; readonly line: string };

/** Cloning an error would lose its `code`, and a thrown value may not be cloneable at all. */
export interface PackedError {
  readonly name: string;
  readonly message: string;
  readonly stack: string | undefined;
  readonly code: string | undefined;
}

export function packError(thrown: unknown): PackedError {
  const { name, message, stack, code }: NodeJS.ErrnoException =
    thrown instanceof Error ? thrown : new Error(String(thrown));
  return { name, message, stack, code: code === undefined ? undefined : String(code) };
}

export function unpackError({ name, message, stack, code }: PackedError): Error {
  const error = name === "OptionError" ? new OptionError(message) : new Error(message);
  return Object.assign(error, { name, stack: stack ?? message }, code === undefined ? {} : { code });
}
