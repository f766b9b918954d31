// A server that starts from source is slow to load, and these tests start many, so they run a build.
import { chmodSync, cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll } from "vitest";
import { scratchDirectory } from "../support/mounts.ts";
import { BUILD, PROJECT, start } from "../support/processes.ts";

/** Installs the build before the file's tests. */
export function installed() {
  const root = mkdtempSync(join(tmpdir(), "fusewire-built-"));
  const home = `${root}/node_modules/fusewire`;
  beforeAll(() => {
    chmodSync(root, 0o755);
    for (const name of ["dist", "package.json"]) cpSync(`${BUILD}/${name}`, `${home}/${name}`, { recursive: true });
    symlinkSync(`${PROJECT}node_modules`, `${home}/node_modules`);
  });
  afterAll(() => rmSync(root, { recursive: true, force: true }));

  /** A directory with these files and the empty directories `m` and `data`, where "fusewire" is the build. */
  function project(files = {}) {
    const directory = scratchDirectory();
    symlinkSync(`${root}/node_modules`, `${directory}/node_modules`);
    for (const name of ["m", "data"]) mkdirSync(`${directory}/${name}`);
    for (const [name, text] of Object.entries(files)) writeFileSync(`${directory}/${name}`, text);
    return directory;
  }

  return {
    dist: `${home}/dist`,
    project,
    cli: (cwd, ...args) => start(process.execPath, [`${home}/dist/src/cli/main.js`, ...args], { cwd }),

    /** Starts a module that has the library, `assert`, `fs` and `cp` in scope. */
    program(source, files = {}) {
      const main = `
        import assert from "node:assert/strict";
        import cp from "node:child_process";
        import fs from "node:fs";
        import { memory, mount, mountInWorker, mountSupervised, tree } from "fusewire";
        ${source}`;
      const cwd = project({ ...files, "main.mjs": main });
      return { ...start(process.execPath, ["main.mjs"], { cwd, timeout: 30_000, killSignal: "SIGKILL" }), cwd };
    },
  };
}
