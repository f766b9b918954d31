import { mkdirSync, readdirSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { mirror } from "../../../src/backends/mirror/index.ts";
import { python } from "../../support/clients.ts";
import { mountForTest, scratchDirectory } from "../../support/mounts.ts";
import { BUILD, start } from "../../support/processes.ts";

export const caller = { uid: process.getuid(), gid: process.getgid(), pid: 0, signal: new AbortController().signal };

/** A source directory, and one beside it that a mirror must never reach. */
export function directories() {
  const base = scratchDirectory();
  const made = { source: join(base, "source"), outside: join(base, "outside") };
  for (const directory of Object.values(made)) mkdirSync(directory);
  return made;
}

/** A mirror to call directly, with no kernel to look names up again. */
export function unmounted(source, options) {
  const filesystem = mirror(source, options);
  onTestFinished(() => filesystem.destroy());
  return filesystem;
}

/** Runs Python in a mounted mirror, with the paths `source` and `outside` in scope. */
export async function inMirror(script, { locks, ...options } = {}) {
  const { source, outside } = directories();
  const { mountpoint } = await mountForTest(mirror(source, { locks }), options);
  const indent = /^\n( *)/.exec(script)[1];
  return python(mountpoint, `\n${indent}source, outside = ${JSON.stringify([source, outside])}${script}`);
}

/** Serves a mirror from another process, which starts after the shell command `setup`. */
export async function serveApart(source, mountpoint, setup = ":") {
  const program = `
    const { mirror, mount } = await import(process.argv[1] + "/dist/src/index.js");
    await mount(mirror(process.argv[2]), process.argv[3]);
    console.log("ready");`;
  const node = [process.execPath, "--input-type=module", "-e", program, BUILD, source, mountpoint];
  const server = start("bash", ["-ec", `${setup}; exec "$@"`, "server", ...node]);
  await server.printed("ready");
  return server;
}

/** The descriptors of this process that lead to a directory or below it. */
export function descriptorsUnder(directory) {
  return readdirSync("/proc/self/fd").filter((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`).startsWith(directory);
    } catch {
      return false;
    }
  });
}
