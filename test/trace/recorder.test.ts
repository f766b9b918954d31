import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { encodeNotification } from "../../protocol/index.ts";
import { errno, memory, mount } from "../../src/index.ts";
import { RecordKind } from "../../src/recording/record.ts";
import { startRecorder } from "../../src/recording/recorder.ts";
import { connectAndOpen, Kernel } from "../support/loopback-kernel.ts";
import { mountForTest, mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs } from "../support/needs.ts";
import { shell, start } from "../support/processes.ts";
import { readWhole } from "../support/traces.ts";

const SECRET = Buffer.from("top secret");

function recorderFor(file, contents = true) {
  const recorder = startRecorder({ file, contents, onError: (error) => expect.unreachable(error.message) });
  onTestFinished(() => recorder.close());
  return recorder;
}

/** Sends file contents in each of the four ways that they travel. */
function recordContents(contents) {
  const file = join(scratchDirectory(), "t");
  const recorder = recorderFor(file, contents);
  const filesystem = { read: () => [SECRET, SECRET], write: ({ data }) => data.length };
  const kernel = connectAndOpen(filesystem, { observers: [recorder] });
  kernel.send("WRITE", 2, { body: { fh: 1, offset: 5 }, data: SECRET });
  kernel.send("READ", 2, { body: { fh: 1, size: 100 } });
  recorder.notified(encodeNotification({ notification: "STORE", body: { nodeid: 2 }, data: SECRET }));
  kernel.send("NOTIFY_REPLY", 2, { data: SECRET });
  recorder.close();
  const { header, events } = readWhole(file);
  const carriers = events.filter(({ message }) => message.data);
  return { file, header, carriers, data: carriers.map(({ message }) => message.data.toString()) };
}

test("contents are recorded by default", () => {
  const { header, data } = recordContents(true);
  expect(header).toMatchObject({ architecture: process.arch, contents: true, timed: true });
  expect(data).toEqual(["top secret", "top secrettop secret", "top secret", "top secret"]);
});

test("contents that are left out keep their sizes, and nothing else", () => {
  const { file, header, carriers, data } = recordContents(false);
  expect(header.contents).toBe(false);
  expect(readFileSync(file, "latin1")).not.toMatch(/top|ret/);
  expect(data).toEqual([10, 20, 10, 10].map((size) => "\0".repeat(size)));
  expect(carriers.map(({ record }) => record.omitted)).toEqual([10, 20, 10, 10]);
  expect(carriers[0].message.body).toMatchObject({ offset: 5n, size: 10 });
});

test("nothing is lost or repeated while both threads flush", () => {
  const file = join(scratchDirectory(), "t");
  const recorder = recorderFor(file);
  const kernel = connectAndOpen({ write: ({ data }) => data.length }, { observers: [recorder] });
  let sent = 0;
  for (const end = Date.now() + 500; Date.now() < end; sent++) {
    kernel.send("WRITE", 2, { body: { fh: 1, offset: sent }, data: Buffer.alloc(sent % 701, sent) });
  }
  recorder.close();
  const writes = readWhole(file).events.filter(({ message }) => message.data);
  const intact = ({ message }, at) =>
    message.body.offset === BigInt(at) && message.data.equals(Buffer.alloc(at % 701, at));
  expect([writes.length, writes.every(intact)]).toEqual([sent, true]);
});

test("messages of any size keep their order when they come faster than they are written", () => {
  const file = join(scratchDirectory(), "t");
  const recorder = recorderFor(file);
  connectAndOpen({}, { observers: [recorder] });
  const sizes = [...Array(20).fill(1_000_003), 0, 20 * 2 ** 20, 5, 9 * 2 ** 20, ...Array(3000).fill(4096)];
  const messages = sizes.map((size, at) => encodeNotification({ notification: "STORE", data: Buffer.alloc(size, at) }));
  for (const message of messages) recorder.notified(message);
  recorder.close();
  const kept = readWhole(file).records.filter(({ kind }) => kind === RecordKind.notification);
  expect(kept.map(({ bytes }, at) => messages[at]?.equals(bytes))).toEqual(messages.map(() => true));
});

test("an older file is replaced by a private one, but only once INIT succeeds", () => {
  const directory = scratchDirectory();
  const file = join(directory, "t");
  writeFileSync(file, "older");
  chmodSync(file, 0o666);
  const failing = recorderFor(file);
  new Kernel({ init: () => expect.unreachable() }, { observers: [failing] }).init();
  failing.close();
  expect([readdirSync(directory), readFileSync(file, "utf8")]).toEqual([["t"], "older"]);
  connectAndOpen({}, { observers: [recorderFor(file)] });
  expect([readdirSync(directory), statSync(file).mode & 0o777]).toEqual([["t"], 0o600]);
});

test("a symbolic link is never followed, whenever it is planted", () => {
  const directory = scratchDirectory();
  const [victim, file] = [join(directory, "victim"), join(directory, "t")];
  writeFileSync(victim, "precious");
  const recorder = recorderFor(file);
  symlinkSync(victim, file);
  expect(() => recorderFor(file)).toThrow("it is a symbolic link");
  connectAndOpen({}, { observers: [recorder] });
  expect(readFileSync(victim, "utf8")).toBe("precious");
  expect(readWhole(file).records.length).toBeGreaterThan(1);
});

test("a file that cannot be created is refused at once", () => {
  const directory = scratchDirectory();
  mkdirSync(join(directory, "sub"));
  expect(() => recorderFor(`${directory}/no/t`)).toThrow(`${directory}/no/t: no such file or directory (ENOENT).`);
  expect(() => recorderFor(`${directory}/sub`)).toThrow("it is not a regular file");
  expect(readdirSync(directory)).toEqual(["sub"]);
});

describeWith([needs.mounts()], "on a real mount", () => {
  test("a mount that fails leaves the older trace", async () => {
    const directory = scratchDirectory();
    const record = join(directory, "t");
    writeFileSync(record, "older");
    await expect(mount(memory(), join(directory, "missing"), { record })).rejects.toThrow();
    const init = () => Promise.reject(errno("EACCES"));
    await expect(mount({ init }, scratchDirectory(), { record, onError() {} })).rejects.toThrow();
    expect([readdirSync(directory), readFileSync(record, "utf8")]).toEqual([["t"], "older"]);
  });

  test("a trace under the mountpoint does not deadlock", async () => {
    const mountpoint = scratchDirectory();
    const server = await mountWithCli("memory", ["--record", `${mountpoint}/t`], mountpoint);
    await shell('mkdir "$1/made"; umount "$1"', mountpoint);
    await server.exited;
    expect(readWhole(`${mountpoint}/t`).events.some(({ message }) => message?.name === "made")).toBe(true);
  });

  test("the request that blocks the serving thread is in the trace of a killed server", async () => {
    const directory = scratchDirectory();
    const [module, file] = [join(directory, "stuck.mjs"), join(directory, "t")];
    const block = "Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)";
    writeFileSync(module, `export default { getattr: () => ({ mode: 0o40755 }), lookup: () => ${block} };`);
    const server = await mountWithCli(module, ["--record", file]);
    start("stat", [`${server.mountpoint}/culprit`]);
    const stuckOn = () => readWhole(file).events.at(-1).request?.message.name;
    await expect.poll(stuckOn, { timeout: 5000 }).toBe("culprit");
    server.child.kill("SIGKILL");
    await server.exited;
    expect(stuckOn()).toBe("culprit");
  });

  test.each([
    ["more than the recorder can hold", 20_000_000],
    ["a small write", 80_000],
  ])("a disk that is filled by %s stops the recording and not the mount", async (_, size) => {
    const disk = scratchDirectory();
    await shell('mount -t tmpfs -o size=64k small "$1"', disk);
    const errors = [];
    const { mountpoint } = await mountForTest(memory(), {
      record: `${disk}/t`,
      onError: (error) => errors.push(error),
    });
    await shell('head -c "$2" /dev/zero >"$1/file"', mountpoint, String(size));
    await expect.poll(() => errors.length, { timeout: 5000 }).toBe(1);
    expect(await shell('wc -c <"$1/file"', mountpoint)).toBe(`${size}\n`);
    await sleep(150);
    expect(errors.map(({ message }) => message)).toEqual([
      expect.stringMatching(/no space left.*Recording has stopped/),
    ]);
    expect(readWhole(`${disk}/t`).events.some(({ message }) => message?.operation === "CREATE")).toBe(true);
  });
});
