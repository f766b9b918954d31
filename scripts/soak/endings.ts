// The ways in which a mount ends, each while clients are at work.
import assert from "node:assert/strict";
import { open, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { MountOptions, WorkerMountOptions } from "fusewire";
import { topMountAt } from "../../src/mount/mountinfo.ts";
import { mount, UnmountFlag, umount } from "../../src/sys/mounts/mount.ts";
import { Churn } from "./clients.ts";
import { checkFlat, eventually, IS_ROOT, inTime, type Server, type Stage } from "./stage.ts";

/** `umount -f` of a busy mount fails, but ends its connection. */
export async function forceFromOutside({ mountpoint }: Server): Promise<void> {
  await inTime("umount", umount(mountpoint, UnmountFlag.FORCE));
}

/** Resolves with what has become of the mount. */
type Ending = (server: Server) => Promise<"open files work" | "closed" | "exited">;

/** Through the kernel's control filesystem, which only root can mount. */
const abort: Ending = async (server) => {
  const connection = topMountAt(server.mountpoint)?.device.split(":")[1];
  assert.equal(await mount("fusectl", server.storage, "fusectl", 0, ""), 0);
  await writeFile(join(server.storage, `${connection}/abort`), "1").finally(() => umount(server.storage, 0));
  await server.reaches({ closed: "aborted" });
  return "closed";
};

const ENDINGS: Record<string, Ending> = {
  async "forced unmount"(server) {
    assert.equal(await server.ask("unmount", {}), "EBUSY");
    assert.equal(await server.ask("unmount", { force: true }), null);
    await server.reaches({ closed: "unmounted" });
    return "closed";
  },
  async "lazy unmount"(server) {
    assert.equal(await server.ask("unmount", { lazy: true }), null);
    return "open files work";
  },
  async "umount -f"(server) {
    await forceFromOutside(server);
    await server.reaches({ closed: "external" });
    return "closed";
  },
  ...(IS_ROOT && { abort }),
  ...Object.fromEntries(["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"].map((signal) => [signal, dieOf(signal)])),
};

function dieOf(signal: string): Ending {
  return async (server) => {
    process.kill(server.pid, signal);
    await eventually(() => assert.ok(!server.isMounted, `the mount outlived ${signal}`));
    await assert.rejects(server.exited(), new RegExp(`ended early: ${signal}`));
    return "exited";
  };
}

export async function endings(stage: Stage, options: MountOptions): Promise<string> {
  for (const [name, end] of Object.entries(ENDINGS)) {
    const server = await stage.serve({ backend: "memory", options: { ...options, autoUnmount: name === "SIGKILL" } });
    const file = await open(join(server.mountpoint, "open"), "w");
    const churn = new Churn(server.mountpoint);
    try {
      await eventually(() => assert.ok(churn.succeeded > 100 + (stage.seed % 100), "the clients made no progress"));
      await server.reaches({ notices: [] });
      const outcome = await end(server);
      assert.ok(!server.isMounted, "the mount was left behind");
      const writing = inTime("a write", file.write("more"));
      if (outcome === "open files work") await writing;
      else await assert.rejects(writing, { code: "ENOTCONN" });
      await churn.stop();
      await file.close().catch(() => {});
      if (outcome === "exited") continue;
      if (outcome === "open files work") await server.reaches({ closed: "unmounted" });
      await server.reaches({ handles: 0, reports: [] });
      await server.finish();
    } catch (error) {
      await churn.stop();
      throw new Error(`${name}: ${(error as Error).message}`, { cause: error });
    }
  }
  return Object.keys(ENDINGS).join(", ");
}

/** io_uring's memory is kept for some seconds after a mount ends. */
const LINGER_MILLISECONDS = 5500;

export async function cycles(stage: Stage, options: WorkerMountOptions, count: number): Promise<string> {
  const server = await stage.serve({ backend: "memory", options });
  const cycle = async (times: number) => {
    await server.ask("cycle", times, times);
    await sleep(options.transport === "uring" ? LINGER_MILLISECONDS : 300);
    await server.isAtRest();
  };
  await cycle(Math.ceil(count / 4));
  const warm = await server.ask("footprint");
  await cycle(count);
  const change = await eventually(async () => checkFlat(warm, await server.ask("footprint")));
  await server.finish();
  return `${count} cycles: ${change}`;
}
