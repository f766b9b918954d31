// Clients that block must run in another process than the server, so tests start many.
import { spawn } from "node:child_process";
import { createRequire } from "node:module";
import { fileURLToPath, pathToFileURL } from "node:url";
import { onTestFinished } from "vitest";

export const PROJECT = fileURLToPath(new URL("../..", import.meta.url));

/** The package, as setup.ts built it: package.json, dist and an empty node_modules. It finds our dependencies. */
export const BUILD = process.env.FUSEWIRE_TEST_BUILD;
export const CLI = [`${BUILD}/dist/src/cli/main.js`];

/** Arguments that let Node run TypeScript, in which "fusewire" is the build. */
export const TSX = ["--import", pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href];

/** Starts a process that is killed when the test ends. `output` fills as it prints. */
export function start(command, args, { env, input, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...env } });
  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"]) {
    child[stream]?.setEncoding("utf8").on("data", (text) => {
      output[stream] += text;
    });
  }
  // A quick child may be gone before its input is closed.
  child.stdin?.on("error", () => {});
  if (input !== undefined) child.stdin.end(input);
  const exited = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (status, signal) => resolve({ status, signal, ...output }));
  });
  onTestFinished(() => void child.kill("SIGKILL"));

  /** Resolves once either stream has shown the text, and rejects if the process ends first. */
  const printed = (text) =>
    new Promise((resolve, reject) => {
      const check = () => (output.stdout + output.stderr).includes(text) && resolve();
      child.stdout?.on("data", check);
      child.stderr?.on("data", check);
      exited.then(
        () => reject(new Error(`${command} ended without "${text}":\n${output.stdout}${output.stderr}`)),
        reject,
      );
      check();
    });
  return { child, output, exited, printed };
}

/** Resolves with `{ status, signal, stdout, stderr }`. */
export function run(command, args, options) {
  return start(command, args, { input: "", ...options }).exited;
}

/** Resolves with stdout, and rejects unless the command succeeds. */
export async function succeed(command, args, options) {
  const { status, signal, stdout, stderr } = await run(command, args, options);
  if (status !== 0) throw new Error(`${command} ${args.join(" ")} ended with ${status ?? signal}:\n${stdout}${stderr}`);
  return stdout;
}

/** Runs a fixed shell script. Values reach it as $1, $2 and so on, never as part of its text. */
export function shell(script, ...values) {
  return succeed("bash", ["-euo", "pipefail", "-c", script, "test", ...values]);
}

export function fusewire(args, options) {
  return run(process.execPath, [...CLI, ...args], options);
}
