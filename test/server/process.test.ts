// A process that serves a mount must stay able to spawn and to die.
import { readdir } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { holdOpen, startProgram } from "../support/clients.ts";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs } from "../support/needs.ts";
import { succeed } from "../support/processes.ts";

const ending = ({ exited }) => Promise.race([exited, sleep(10_000, "still there", { ref: false })]);

async function serving(source, count = 1) {
  const mountpoints = Array.from({ length: count }, scratchDirectory);
  const program = startProgram(`${source}; console.log("ready");`, ...mountpoints);
  await program.printed("ready");
  return { ...program, mountpoints, mountpoint: mountpoints[0] };
}

describeWith([needs.mounts()], "signals", () => {
  test.each(["SIGINT", "SIGTERM"])("%s kills the program and leaves no mount, even a busy one", async (signal) => {
    const program = await serving(
      'for (const path of args) await mount({ ...memory(), destroy: () => console.log("destroyed") }, path)',
      2,
    );
    await holdOpen(program.mountpoint);
    program.child.kill(signal);
    expect(await ending(program)).toMatchObject({ signal, stdout: "ready\ndestroyed\ndestroyed\n", stderr: "" });
    expect(program.mountpoints.flatMap(mountsUnder)).toEqual([]);
  });

  // The signal is caught while the mount still listens, and the event loop has no turn before the mount is gone.
  const signalledWhileClosing = (signal) => `
    const mounted = await mount({ ...memory(), destroy: () => void process.kill(process.pid, "${signal}") }, args[0]);
    setInterval(() => {}, 1000)`;

  test.each(["SIGINT", "SIGTERM", "SIGHUP"])("%s just after an unmount from outside still kills", async (signal) => {
    const program = await serving(signalledWhileClosing(signal));
    await succeed("umount", [program.mountpoint]);
    expect(await ending(program)).toMatchObject({ signal });
  });

  test("a listener or a mount that comes as the last mount goes gets the next signal", async () => {
    const program = await serving(`
      const listen = () => process.on("SIGINT", () => console.log("heard"));
      const first = await mount({ ...memory(), destroy: () => void setImmediate(listen) }, args[0]);
      await first.unmount();
      console.log("left", process.listenerCount("SIGINT"), process.listenerCount("SIGTERM"));
      await mount(memory(), args[0])`);
    program.child.kill("SIGINT");
    await program.printed("heard");
    program.child.kill("SIGTERM");
    expect(await ending(program)).toMatchObject({ signal: "SIGTERM", stdout: "left 1 0\nready\nheard\n" });
    expect(mountsUnder(program.mountpoint)).toEqual([]);
  });

  test("a program's own listener decides, and the next signal is ours again", async () => {
    const program = await serving('process.once("SIGINT", () => console.log("heard")); await mount(memory(), args[0])');
    program.child.kill("SIGINT");
    await program.printed("heard");
    expect(await readdir(program.mountpoint)).toEqual([]);
    program.child.kill("SIGINT");
    expect(await ending(program)).toMatchObject({ signal: "SIGINT" });
    expect(mountsUnder(program.mountpoint)).toEqual([]);
  });

  test("a clean-up library that also waits to be the only listener does not make Ctrl-C useless", async () => {
    const program = await serving(`
      process.on("SIGINT", function cleanUp() {
        if (process.listenerCount("SIGINT") > 1) return;
        process.off("SIGINT", cleanUp);
        process.kill(process.pid, "SIGINT");
      });
      await mount(memory(), args[0])`);
    program.child.kill("SIGINT");
    expect(await ending(program)).toMatchObject({ signal: "SIGINT" });
    expect(mountsUnder(program.mountpoint)).toEqual([]);
  });
});

describeWith([needs.mounts()], "a process with its own file open", () => {
  const openOwn = (handlers, options) => `
    globalThis.files = [];
    for (const path of args) {
      await mount({ ...memory(), ${handlers} }, path, { ${options} });
      files.push(await fs.open(path + "/f", "w"));
      await files.at(-1).write("data");
    }
    process.stdin.on("data", () => process.exit(7))`;

  for (const [name, handlers, options, count] of [
    ["plain, on two mounts", "", "", 2],
    ["with a flush handler", "flush() {}", "", 1],
    ["with the writeback cache", "", "writebackCache: true", 1],
    ["with both", "flush() {}", "writebackCache: true", 1],
  ]) {
    test(`exits, ${name}`, async () => {
      const program = await serving(openOwn(handlers, options), count);
      program.child.stdin.write("\n");
      expect(await ending(program)).toMatchObject({ status: 7 });
      expect(program.mountpoints.flatMap(mountsUnder)).toEqual([]);
    });

    test(`dies of SIGKILL, ${name}`, async () => {
      const program = await serving(openOwn(handlers, options), count);
      program.child.kill("SIGKILL");
      expect(await ending(program)).toMatchObject({ signal: "SIGKILL" });
    });
  }

  test("spawns, and the child inherits no device", async () => {
    const program = await serving(`${openOwn("", "")};
      const { spawn } = await import("node:child_process");
      console.log(spawn("sleep", ["30"], { stdio: "ignore" }).pid)`);
    program.child.kill("SIGKILL");
    await ending(program);
    await expect(readdir(program.mountpoint)).rejects.toMatchObject({ code: "ENOTCONN" });
    process.kill(Number.parseInt(program.output.stdout, 10));
  });

  test("ends by itself after unmounting", async () => {
    const program = await serving(`
      const mounted = await mount({ ...memory(), flush() {} }, args[0]);
      await fs.writeFile(args[0] + "/f", "data");
      await mounted.unmount()`);
    expect(await ending(program)).toMatchObject({ status: 0, stderr: "" });
  });
});
