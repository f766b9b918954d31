import { chmodSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { mount } from "../../src/index.ts";
import { readMountinfo } from "../../src/mount/mountinfo.ts";
import { UnmountFlag, umountSync } from "../../src/sys/mounts/mount.ts";
import { CLI, start } from "./processes.ts";

export function mountsUnder(directory) {
  return readMountinfo().filter(({ target }) => `${target}/`.startsWith(`${directory}/`));
}

/** A new directory that any user may enter. When the test ends it goes, with whatever the test mounted in it. */
export function scratchDirectory() {
  const directory = realpathSync(mkdtempSync(join(tmpdir(), "fusewire-test-")));
  chmodSync(directory, 0o755);
  onTestFinished(() => {
    if (process.platform === "linux") {
      for (const { target, fstype } of mountsUnder(directory).reverse()) {
        umountSync(target, UnmountFlag.DETACH | (fstype.startsWith("fuse") ? UnmountFlag.FORCE : 0));
      }
    }
    rmSync(directory, { recursive: true, force: true });
  });
  return directory;
}

/** Serves a filesystem in this process until the test ends. Use only asynchronous calls on it. */
export async function mountForTest(filesystem, options = {}) {
  const mounted = await mount(filesystem, scratchDirectory(), { unmountOnSignal: false, ...options });
  onTestFinished(() => mounted.unmount({ force: true }));
  return mounted;
}

/** Serves a backend through the command line until the test ends. */
export async function mountWithCli(backend, args = [], mountpoint = scratchDirectory()) {
  const server = start(process.execPath, [...CLI, "mount", backend, mountpoint, ...args]);
  await server.printed("Mounted");
  return { ...server, mountpoint };
}
