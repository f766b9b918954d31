import { renameSync } from "node:fs";
import { build } from "rolldown";
import { BUILD, PROJECT } from "./processes.ts";

/**
 * Resolves with the path of one of our TypeScript files as JavaScript, with the files that it imports built in. tsx
 * would cost each process and thread that loads it half a second. It lies in the build, which is its "fusewire".
 */
export async function compiled(path) {
  const file = `${BUILD}/compiled/${path.replace(/\.ts$/, ".mjs")}`;
  const output = { file: `${file}.${process.pid}`, codeSplitting: false };
  await build({ input: PROJECT + path, platform: "node", external: /^[^./]/, tsconfig: false, output });
  // Another test file may be loading it.
  renameSync(output.file, file);
  return file;
}
