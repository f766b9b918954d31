import type { ErrnoName } from "../../../../protocol/errno.ts";
import { quote } from "../../../../protocol/names.ts";
import type { Keepable, Trial } from "../trial.ts";
import type { Model } from "./model.ts";

/** One call. Every step has every argument, so that making and shrinking them need not know which a call reads. */
export interface Step {
  readonly call: Call;
  readonly path: string;
  readonly to: string;
  /** The number of an open file. */
  readonly file: number;
  readonly toFile: number;
  readonly offset: number;
  readonly toOffset: number;
  readonly size: number;
  /** Data repeats these bytes, given in Latin-1. */
  readonly fill: string;
  /** Picks among the call's flags, modes or names, of which the first is the plainest. */
  readonly choice: number;
}

/** Makes a call, checks what it gives, and then changes the model. */
export type Action = (t: Trial) => Promise<unknown>;

export interface Call {
  /** How often it is picked, beside the others. */
  readonly weight: number;
  /** Default: one path. */
  readonly takes?: "file" | "two paths";
  readonly needs?: Keepable;
  /** A filesystem may lack the call, or refuse it with one of these. Without this, no sequence applies to one that does. */
  readonly refusals?: readonly ErrnoName[];
  /** One that does much the same in fewer steps, for shrinking to try. */
  readonly simpler?: Call;
  /** The step as code for the client. */
  code(step: Step): string;
  /** Gives nothing if the step makes no sense now, or the kernel would refuse it by itself. */
  plan(step: Step, model: Model): Action | undefined;
}

export const PLAIN_FILL = "abcdefg";

export const chosen = <Item>(items: readonly Item[], { choice }: Pick<Step, "choice">) =>
  items[choice % items.length] as Item;

/** Never empty, since an empty write does not reach a filesystem. */
export const dataOf = ({ size, fill }: Step, length = Math.max(size, 1)) => Buffer.alloc(length, fill, "latin1");

const LONGEST_LITERAL = 24;

export function dataCode(step: Step, length = Math.max(step.size, 1)): string {
  const { fill } = step;
  if (/^\0+$/.test(fill)) return `Buffer.alloc(${length})`;
  if (!/^\w+$/.test(fill)) return `Buffer.alloc(${length}, "${dataOf(step, fill.length).toString("hex")}", "hex")`;
  return length > LONGEST_LITERAL ? `Buffer.alloc(${length}, "${fill}")` : `"${dataOf(step, length)}"`;
}

export const onPath = (method: string, path: string, ...rest: readonly (string | number)[]) =>
  `await client.${method}(${[quote(path), ...rest].join(", ")});`;

export const onFile = (method: string, file: number, ...rest: readonly (string | number)[]) =>
  `await file${file}.${method}(${rest.join(", ")});`;

/** The steps as lines of a program, with the open files numbered from 1. */
export function codeOf(steps: readonly Step[]): string[] {
  const numbers = new Map<string, number>();
  const renamed = (name: string) => `file${numbers.get(name) ?? numbers.set(name, numbers.size + 1).size}`;
  return steps.map((step) => step.call.code(step).replace(/(?<=[ (])file\d+/g, renamed));
}
