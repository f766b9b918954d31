import type { Aspect } from "./options.ts";

/** A difference, before its request is described. */
export interface Finding {
  readonly index: number;
  readonly operation: string;
  readonly aspect: Aspect | "reply";
  readonly expected: string;
  readonly actual: string;
  /** The entry of a listing that it concerns. */
  readonly entry?: string | undefined;
}
