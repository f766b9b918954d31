import { statSync } from "node:fs";
import { expect, test } from "vitest";
import { memory, mountInWorker } from "../../src/index.ts";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG, needs } from "../support/needs.ts";
import { PROJECT, run, TSX } from "../support/processes.ts";
import { projectWith } from "../support/projects.ts";

const FILESYSTEM = `
  import { errno, memory, wrap } from "fusewire";
  export default ({ flush, failInit }) =>
    wrap({ ...memory(), ...(flush && { flush() {} }), ...(failInit && { init() { throw errno("EACCES"); } }) }, ({ request }, next) => {
      if (request.name === "bug") throw new RangeError("a bug");
      if (request.name === "exit") process.exit(3);
      if (request.name === "crash") return new Promise(() => setTimeout(() => { throw new Error("crashed"); }));
      if (request.name === "never") return new Promise(() => {});
      return next();
    });`;

/** Runs a program that has `mounted`, and requires that it ends, quietly and with nothing left mounted. */
async function withWorker(source, options = "") {
  const main = `
    import assert from "node:assert/strict";
    import { execFileSync } from "node:child_process";
    import fs from "node:fs";
    import { mountInWorker } from "fusewire";
    const reports = [];
    const onError = (error, operation) => reports.push(operation + ": " + error.message);
    const mounted = await mountInWorker("./fs.mjs", "m", { mkdir: true, onError, ${options} });
    ${source}`;
  const cwd = projectWith({ "fs.mjs": FILESYSTEM, "main.mjs": main });
  const result = await run(process.execPath, ["main.mjs"], { cwd, timeout: 40_000, killSignal: "SIGKILL" });
  expect(result.stderr).toBe("");
  expect(mountsUnder(cwd), JSON.stringify(result)).toEqual([]);
  return result;
}

describeWith([needs.mounts()], "mountInWorker", () => {
  test("the main thread may block on the mount, and spawn in it and from it", async () => {
    const result = await withWorker(`
      fs.mkdirSync("m/d");
      fs.writeFileSync("m/d/script", "#!/bin/sh\\nls", { mode: 0o755 });
      assert.equal(execFileSync("./script", { cwd: "m/d", encoding: "utf8" }), "script\\n");
      await Promise.all(Array.from({ length: 200 }, (_, name) => assert.rejects(fs.promises.stat("m/" + name))));
      assert.equal(mounted.stats().operations.MKDIR.count, 1);
      await mounted.unmount();
      assert.equal(await mounted.closed, "unmounted");
      assert.equal(mounted.stats().operations.MKDIR.count, 1);`);
    expect(result.status).toBe(0);
  });

  test("notifications, errors and debug lines cross the threads", async () => {
    const result = await withWorker(
      `fs.writeFileSync("m/f", "old");
      const fd = fs.openSync("m/f");
      fs.readSync(fd, Buffer.alloc(3));
      await mounted.notify.store({ path: "/f", data: Buffer.from("new") });
      assert.deepEqual(await mounted.notify.retrieve({ path: "/f", size: 9 }), Buffer.from("new"));
      await mounted.notify.invalidate("/f");
      assert.equal(fs.readFileSync(fd, "utf8"), "");
      assert.equal(fs.readFileSync("m/f", "utf8"), "old");
      fs.closeSync(fd);
      await assert.rejects(mounted.notify.invalidate("f"), { code: "EINVAL" });
      await assert.rejects(mounted.notify.store({ path: "/f", data: "text" }), { code: "EINVAL" });
      assert.throws(() => fs.statSync("m/bug"), { code: "EIO" });
      await mounted.unmount();
      await mounted.notify.invalidate("/f");
      assert.deepEqual(reports, ["LOOKUP: a bug"]);`,
      "debug: console.log",
    );
    expect(result).toMatchObject({ status: 0, stdout: expect.stringContaining('"bug"') });
  });

  test.each([
    ["crash", "await fs.promises.stat", "crashed"],
    ["crash", "fs.statSync", "crashed"],
    ["exit", "fs.statSync", "exited with status 3"],
  ])("a worker's %s fails %s and ends the mount", async (name, call, message) => {
    const result = await withWorker(`
      await assert.rejects(async () => { ${call}("m/${name}"); }, { code: /ENOTCONN|ECONNABORTED/ });
      console.log(await mounted.closed, reports.join());`);
    expect(result).toMatchObject({ status: 0, stdout: expect.stringMatching(`^aborted the worker: .*${message}\n$`) });
  });

  test.each(["", "backendOptions: { flush: true }, writebackCache: true"])(
    "process.exit with a file open { %s }",
    async (options) => {
      const result = await withWorker('fs.writeSync(fs.openSync("m/f", "w"), "data"); process.exit(7);', options);
      expect(result.status).toBe(7);
    },
  );

  test.each([
    ["process.exit", "process.exit(7)"],
    ["a worker's death", 'assert.throws(() => fs.statSync("m/d/crash")); await mounted.closed; process.exitCode = 7;'],
  ])("%s does not wait for a blocked notification", async (_, ending) => {
    const result = await withWorker(`
      fs.mkdirSync("m/d");
      fs.stat("m/never", () => {});
      while (mounted.stats().pending === 0);
      await mounted.notify.invalidateEntry({ path: "/x" });
      ${ending}`);
    expect(result.status).toBe(7);
  });

  test("one of our backends takes numbers and booleans as options", async () => {
    const directory = scratchDirectory();
    const backendOptions = { mode: 0o777, nr_inodes: 100, size: undefined, uid: false };
    await using _ = await mountInWorker("memory", directory, { backendOptions });
    expect(statSync(directory).mode & 0o7777).toBe(0o777);
    const refused = mountInWorker("overlay", directory, { backendOptions: { lowerdir: ["a", "b"] } });
    await expect(refused).rejects.toThrow("lowerdir must be text");
  });

  test("the source, run through tsx, starts its own threads and programs", LONG, async () => {
    const cwd = projectWith({
      "fs.ts": 'import { tree } from "fusewire"; export default tree({ f: "hi" as string });',
    });
    const program = `
      import { readFileSync } from "node:fs";
      const { mountInWorker } = await import(process.argv[1]);
      await mountInWorker("./fs.ts", "m", { mkdir: true, autoUnmount: true });
      console.log(readFileSync("m/f", "utf8"));
      process.kill(process.pid, "SIGKILL");`;
    const args = [...TSX, "--input-type=module", "-e", program, `${PROJECT}src/index.ts`];
    expect(await run(process.execPath, args, { cwd })).toMatchObject({ signal: "SIGKILL", stdout: "hi\n", stderr: "" });
    await expect.poll(() => mountsUnder(cwd), { timeout: 30_000 }).toEqual([]);
  });

  test("a signal unmounts", async () => {
    expect((await withWorker('process.kill(process.pid, "SIGTERM");')).signal).toBe("SIGTERM");
  });

  test("a failure to start says why, and leaves no thread or descriptor", async () => {
    const result = await withWorker(`
      const attempts = async () => {
        await assert.rejects(mountInWorker("./none.ts", "m"), { name: "OptionError", message: /no module file/ });
        await assert.rejects(mountInWorker("./fs.mjs", "absent"), { name: "MountError" });
        await assert.rejects(mountInWorker("./fs.mjs", "n", { mkdir: true, backendOptions: { failInit: true } }), { code: "EACCES" });
        await assert.rejects(mountInWorker("./fs.mjs", "m", { backendOptions: { f() {} } }), /could not be cloned/);
      };
      await attempts();
      await mounted.unmount();
      const links = fs.readdirSync("/proc/self/fd").map((fd) => { try { return fs.readlinkSync("/proc/self/fd/" + fd); } catch {} });
      assert.ok(!links.includes("/dev/fuse"));`);
    expect(result.status).toBe(0);
  });
});

test("mountInWorker refuses a filesystem in place of a module, and text in place of options", async () => {
  const directory = scratchDirectory();
  await expect(mountInWorker(memory(), directory)).rejects.toThrow("path of a module");
  await expect(mountInWorker("memory", directory, { backendOptions: "size=1M" })).rejects.toThrow("must be an object");
});
