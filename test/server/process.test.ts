// A process that serves a mount must stay able to spawn and to die.
import { readdir } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { holdOpen, startProgram } from "../support/clients.ts";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs } from "../support/needs.ts";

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
