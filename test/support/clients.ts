// Programs that use a mount from another process.
import { needs } from "./needs.ts";
import { BUILD, PROJECT, run, start } from "./processes.ts";

export const needsPython = [needs.mounts(), needs.tool("python3")];

/** Runs Python in a directory, with `os` and the helpers of client.py in scope. Rejects if it raises. */
export async function python(directory, script, launcher = []) {
  const [command, ...args] = [...launcher, "python3", "-IS", `${PROJECT}test/support/client.py`, script, directory];
  const { status, stdout, stderr } = await run(command, args);
  if (status !== 0) throw new Error(`The client failed:\n${stderr}`);
  return stdout.trim();
}

/** Starts a process that keeps a mount busy. Its `finish` reads the file `held` through the descriptor it has. */
export async function holdOpen(mountpoint) {
  const script = 'echo kept > "$1/held"; exec 3< "$1/held"; echo holding; read -r; cat <&3';
  const holder = start("bash", ["-ec", script, "holder", mountpoint]);
  await holder.printed("holding");
  return {
    finish() {
      holder.child.stdin.end("\n");
      return holder.exited;
    },
  };
}

/** Starts an ES module that has `mount`, `memory`, `fs` (promises) and its arguments, `args`, in scope. */
export function startProgram(source, ...args) {
  const prelude = `
    import fs from "node:fs/promises";
    const { mount, memory } = await import(process.argv[1]);
    const args = process.argv.slice(2);`;
  return start(process.execPath, [
    "--input-type=module",
    "-e",
    prelude + source,
    `${BUILD}/dist/src/index.js`,
    ...args,
  ]);
}
