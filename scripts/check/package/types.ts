// What tools make of the package, without running it.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { checkPackage, createPackageFromTarballData } from "@arethetypeswrong/core";
import { publint } from "publint";
import { formatMessage } from "publint/utils";
import { PROJECT, TSC } from "../../build-package.ts";
import { succeed } from "./commands.ts";

export async function lintPackage(tarball: string): Promise<void> {
  const bytes = new Uint8Array(readFileSync(tarball));
  const { messages, pkg } = await publint({ pack: { tarball: bytes.buffer }, level: "suggestion", strict: true });
  assert.deepEqual(
    messages.map((message) => formatMessage(message, pkg)),
    [],
  );
}

export async function resolveTypes(tarball: string): Promise<void> {
  const analysis = await checkPackage(createPackageFromTarballData(new Uint8Array(readFileSync(tarball))));
  assert.ok(analysis.types, "The package has no types.");
  assert.deepEqual(analysis.problems, []);
}

export async function compile(project: string, args: readonly string[]): Promise<void> {
  const strict = ["--strict", "--exactOptionalPropertyTypes", "--skipLibCheck", "false"];
  const shared = [...strict, "--target", "es2022", "--lib", "es2022", "--types", "node"];
  const roots = ["--typeRoots", join(PROJECT, "node_modules/@types")];
  await succeed([process.execPath, TSC, ...shared, ...roots, ...args], { cwd: project });
}

export async function compileConsumer(project: string): Promise<void> {
  for (const module of ["nodenext", "node16", "preserve"]) {
    await compile(project, ["--noEmit", "--module", module, "types.mts", "types.cts", "backend.ts"]);
  }
}
