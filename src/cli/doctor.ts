import type { Command } from "commander";
import { printable, printableJson } from "../../protocol/names.ts";
import { ExitStatus } from "./failure.ts";

async function run({ json }: { readonly json?: boolean }): Promise<void> {
  const findings = await (await import("./doctor/checks.ts")).examine();
  const lines = findings.map(({ check, status, detail }) => `${status.padEnd(8)}${check.padEnd(17)}${detail}`);
  console.log(json ? printableJson(findings, 2) : lines.map(printable).join("\n"));
  if (findings.some(({ status }) => status === "failed")) process.exitCode = ExitStatus.failed;
}

export function addDoctorCommand(program: Command): void {
  program
    .command("doctor")
    .description("check what this machine and user can do, and say what to do about the rest")
    .option("--json", "print an array of { check, status, detail }")
    .action(run);
}
