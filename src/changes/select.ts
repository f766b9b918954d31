// Chooses among the changes by path.
import { posix } from "node:path";
import { quote } from "../../protocol/names.ts";
import { isPath, OptionError, type Rule } from "../options/index.ts";
import type { Item } from "./compare/index.ts";
import { isWithin } from "./files.ts";
import type { ShowOptions } from "./types.ts";

export const paths: Rule = {
  expected: "a list of paths",
  accepts: (value) => Array.isArray(value) && value.every(isPath),
};

/** It goes back only to the last star, so no pattern takes long. */
function fits(pattern: readonly string[], text: readonly string[]): boolean {
  let [at, star, afterStar] = [0, -1, 0];
  for (let index = 0; index < text.length; ) {
    if (pattern[at] === "*") [star, afterStar] = [at++, index];
    else if (pattern[at] === "?" || pattern[at] === text[index]) [at, index] = [at + 1, index + 1];
    else if (star < 0) return false;
    else [at, index] = [star + 1, ++afterStar];
  }
  return pattern.slice(at).every((character) => character === "*");
}

function matcher(given: readonly string[], directory: string): (path: string) => boolean {
  const patterns = given.map((pattern) => {
    const whole = posix.resolve(directory, pattern);
    if (isWithin(whole, directory)) return posix.relative(directory, whole);
    throw new OptionError(`The path ${quote(pattern)} is not inside ${quote(directory)}. Give it from there.`);
  });
  const plain = new Set(patterns);
  const wild = patterns.filter((pattern) => /[*?]/.test(pattern)).map((pattern) => [...pattern]);
  return (path) => plain.has(path) || wild.some((pattern) => fits(pattern, [...path]));
}

/** Checks the paths, and returns what chooses by them. A choice is always one that can be applied by itself. */
export function selector({ include = [], exclude = [] }: ShowOptions, directory: string) {
  const [includes, excludes] = [matcher(include.length > 0 ? include : ["."], directory), matcher(exclude, directory)];
  return (items: readonly Item[]): Item[] => {
    const [chosen, excluded] = [new Set<Item | undefined>(), new Set<Item | undefined>()];
    for (const item of items) {
      if (excluded.has(item.parent) || excludes(item.path)) excluded.add(item);
      else if (chosen.has(item.parent) || includes(item.path)) chosen.add(item);
    }
    for (const item of items.toReversed()) {
      const { parent, action } = item;
      // A new file needs its new directory, and a directory cannot go while anything stays in it.
      if (chosen.has(item) && action === "make" && parent?.action === "make") chosen.add(parent);
      if (!chosen.has(item) && action === "remove" && parent?.action !== "alter" && parent?.action)
        chosen.delete(parent);
    }
    return items.filter((item) => chosen.has(item));
  };
}
