#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command } from "commander";
import { exitStatusFor } from "./failure.ts";
import { addMountCommand } from "./mount.ts";
import { addUnmountCommand } from "./unmount.ts";

const { version } = createRequire(import.meta.url)("fusewire/package.json") as { version: string };

const program = new Command("fusewire")
  .description("A Linux FUSE server in pure TypeScript.")
  .version(version)
  .showHelpAfterError('Run "fusewire --help" for usage.')
  .exitOverride();

addMountCommand(program);
addUnmountCommand(program);

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = exitStatusFor(error);
}
