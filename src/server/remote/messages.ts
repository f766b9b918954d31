// What a mount's owner and a server in another thread or process say to each other.
import type { MessagePort } from "node:worker_threads";
import type { Agreement } from "../../dispatch/connection/index.ts";
import type { MountStats } from "../../dispatch/observers/index.ts";
import type { Notify } from "../../filesystem/notify.ts";
import { type MountOptions, OptionError } from "../../options/index.ts";
import type { BackendSpec } from "../loading/index.ts";
import type { ThreadRole } from "./sibling-dispatcher.ts";

export interface Setup {
  readonly backend: BackendSpec;
  /** Without its functions, which stay with the owner. */
  readonly options: MountOptions;
  readonly role?: ThreadRole | undefined;
  /** For a supervised server: whether its source files are wanted. */
  readonly watch?: boolean | undefined;
}

export interface WorkerData {
  /** `stats()` is synchronous: the worker posts here, and then sets the flag. */
  readonly statsPort: MessagePort;
  readonly statsReady: Int32Array;
  /** Set once the owner has begun to end the mount, so that a dying worker need not answer for it any longer. */
  readonly disconnected: Int32Array;
}

export type Command =
  | { readonly name: "load"; readonly setup: Setup }
  | { readonly name: "start"; readonly descriptors: readonly number[]; readonly agreed: Agreement | undefined }
  | { readonly name: "notify"; readonly method: keyof Notify; readonly argument: unknown }
  | { readonly name: "disconnect" | "finish" | "retire" | "restart" };

export type ToServer = Command & { readonly id: number };

export type FromServer =
  | { readonly kind: "result"; readonly id: number; readonly value: unknown }
  | { readonly kind: "failure"; readonly id: number; readonly error: PackedError }
  | { readonly kind: "end"; readonly errno: number }
  | { readonly kind: "report"; readonly error: PackedError; readonly operation: string }
  | { readonly kind: "debug"; readonly line: string }
  | { readonly kind: "stats"; readonly stats: MountStats }
  | { readonly kind: "healthy" };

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
