import type { Filesystem } from "../filesystem/filesystem.ts";
import { tree } from "./tree/index.ts";

/** One read-only file, `hello`, which greets the world. */
export function hello(): Filesystem {
  return tree({ hello: "Hello World!\n" });
}
