// Nobody is left waiting for a thread or process that dies.
import { execFileSync } from "node:child_process";
import { closeSync, openSync, statSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { needsUring, TRANSPORTS } from "../kernel/fast-paths.ts";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { describeWith, testWith } from "../support/needs.ts";
import { BUILD, start } from "../support/processes.ts";
import { installed } from "./installed.ts";

const { program } = installed();

const THREAD_SAFE = `
  import fs from "node:fs";
  export default {
    threadSafe: true,
    getattr: () => ({ mode: 0o40755 }),
    readdir: () => process.exit(3),
    lookup({ name }) {
      fs.appendFileSync("served", name);
      return name === "exit" ? process.exit(3) : new Promise(() => setTimeout(() => JSON.parse(name)));
    },
  };`;

/** From another CPU, a listing over io_uring comes to a thread that has to pass it on. */
const LIST_ELSEWHERE = [
  "from os import *; cpus = sched_getaffinity(0)",
  "sched_setaffinity(0, [min(cpus)]); fd = open('m', O_RDONLY)",
  "sched_setaffinity(0, [max(cpus)]); listdir(fd)",
].join("; ");

for (const [transport, wanted, length] of TRANSPORTS) {
  describeWith(wanted, `one of three workers dies, over ${transport}`, length, () => {
    test.each([
      ['fs.statSync("m/exit")', "exit"],
      ['fs.statSync("m/crash")', "crash"],
      [`cp.execFileSync("python3", ["-c", "${LIST_ELSEWHERE}"], { stdio: "pipe" })`, ""],
    ])("%s fails, is served once, and the mount ends", async (call, served) => {
      const { exited, cwd } = program(
        `const mounted = await mountInWorker("./fs.mjs", "m", { threads: 3, transport: "${transport}", onError() {} });
        assert.throws(() => ${call}, /ENOTCONN|ECONNABORTED|not connected|connection abort/);
        console.log(await mounted.closed, fs.readFileSync("served", "utf8"));`,
        { "fs.mjs": THREAD_SAFE, served: "" },
      );
      expect(await exited).toMatchObject({ status: 0, stdout: `aborted ${served}\n`, stderr: "" });
      expect(mountsUnder(cwd)).toEqual([]);
    });
  });
}

testWith(needsUring, "over io_uring, SIGKILL ends a process whose own request waits on a handler", async () => {
  const { printed, child, exited } = program(`
    const mkdir = () => new Promise(() => setTimeout(console.log, 50, "waiting"));
    await mount({ ...memory(), mkdir }, "m", { transport: "uring" });
    await fs.promises.mkdir("m/d");`);
  await printed("waiting");
  child.kill("SIGKILL");
  expect(await Promise.race([exited, sleep(10_000, "stuck", { ref: false })])).toMatchObject({ signal: "SIGKILL" });
});

test("the exit guard leaves the device alone until the server has been dying for a while", async () => {
  // Through a pipe, the guard gets one state for each look.
  const directory = scratchDirectory();
  execFileSync("mkfifo", [`${directory}/stat`]);
  const descriptors = [openSync(`${directory}/device`, "w+"), openSync(directory, "r")];
  const guard = `${BUILD}/dist/src/server/guards/exit-guard-main.js`;
  const { child, exited } = start(process.execPath, [guard], { stdio: ["pipe", "pipe", "pipe", ...descriptors] });
  for (const fd of descriptors) closeSync(fd);
  const isTouched = () => statSync(`${directory}/device`).size > 0;
  const seenDying = () => writeFile(`${directory}/stat`, "1 (node) R 0 0 0 0 0 4 0");
  await seenDying();
  await sleep(100);
  expect(isTouched()).toBe(false);
  await seenDying();
  await expect.poll(isTouched).toBe(true);
  child.stdin.end();
  expect(await exited).toMatchObject({ status: 0, stderr: "" });
});
