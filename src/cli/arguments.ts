// Parsers for the arguments that several commands take.
import { InvalidArgumentError } from "commander";

/** For a flag that may be repeated. */
export const collect = (text: string, earlier: string[] = []) => [...earlier, text];

/** For a flag that takes a comma-separated list, and may be repeated. */
export function listOf<Item>(parse: (text: string) => Item): (list: string, earlier?: Item[]) => Item[] {
  return (list, earlier = []) => [...new Set([...earlier, ...list.split(",").map((text) => parse(text.trim()))])];
}

function inRange(kind: string, form: RegExp, least: number, most: number): (text: string) => number {
  return (text) => {
    if (form.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give ${kind} from ${least} to ${most}.`);
  };
}

export const integerFrom = (least: number, most: number) => inRange("an integer", /^\d+$/, least, most);
export const numberFrom = (least: number, most: number) => inRange("a number", /^(\d+\.?\d*|\.\d+)$/, least, most);

/** A file to read, where `-` is standard input. */
export const inputFile = (text: string) => (text === "-" ? "/dev/stdin" : text);
