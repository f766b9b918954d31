import { type SpawnOptions, spawn } from "node:child_process";

export interface Outcome {
  readonly status: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

export function run([command = "", ...args]: readonly string[], options: SpawnOptions = {}): Promise<Outcome> {
  const child = spawn(command, args, { timeout: 120_000, killSignal: "SIGKILL", stdio: "pipe", ...options });
  const output = { stdout: "", stderr: "" };
  child.stdin?.end();
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream]?.setEncoding("utf8").on("data", (text) => {
      output[stream] += text;
    });
  }
  return new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (status) => resolve({ status, ...output }));
  });
}

/** Resolves with the standard output. */
export async function succeed(command: readonly string[], options?: SpawnOptions): Promise<string> {
  const { status, stdout, stderr } = await run(command, options);
  if (status !== 0) throw new Error(`${command.join(" ")} ended with ${status ?? "a signal"}:\n${stdout}${stderr}`);
  return stdout;
}

/** Runs the scenarios in turn, says which fail, and ends the process. */
export async function runScenarios(scenarios: Record<string, () => Promise<unknown>>): Promise<never> {
  for (const [name, scenario] of Object.entries(scenarios)) {
    await scenario().catch((error: unknown) => {
      console.error(`FAILED ${name}: ${error instanceof Error ? error.message : error}`);
      process.exitCode = 1;
    });
  }
  process.exit();
}
