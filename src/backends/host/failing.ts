import { errnoOf } from "../../filesystem/errors.ts";

/** For work that can be done without: gives undefined in place of an errno. */
export function unlessFailing<Result>(run: () => Result): Result | undefined {
  try {
    return run();
  } catch (error) {
    if (errnoOf(error) === undefined) throw error;
    return undefined;
  }
}
