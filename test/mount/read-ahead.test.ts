import { accessSync, closeSync, constants, readFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { memory, mount } from "../../src/index.ts";
import { mountDevice, openDevice } from "../../src/mount/device.ts";
import { connectionDevice } from "../../src/mount/mountinfo.ts";
import { pageSize } from "../../src/sys/memory.ts";
import { needsPython, python } from "../support/clients.ts";
import { mountForTest, mountsUnder, mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs, testWith } from "../support/needs.ts";
import { needsOrdinaryUser, ordinaryMachine } from "../support/ordinary-user.ts";

const KIB = 1024;

function needsWritableSys() {
  try {
    accessSync("/sys/class/bdi", constants.W_OK);
  } catch {
    return "needs root and a writable /sys";
  }
}

const kibOf = ([{ device }]) => Number(readFileSync(`/sys/class/bdi/${device}/read_ahead_kb`, "latin1"));

/** The largest request that the kernel makes for a program that reads a file in small steps. */
async function largestRead(readAhead) {
  const files = memory();
  const read = vi.fn(files.read);
  const onError = vi.fn();
  const { mountpoint } = await mountForTest({ ...files, read }, { readAhead, onError });
  await python(
    mountpoint,
    `import os
fd = os.open("file", os.O_RDWR | os.O_CREAT)
os.ftruncate(fd, 2 << 20)
while os.read(fd, 4096): pass`,
  );
  expect(onError).not.toHaveBeenCalled();
  return Math.max(...read.mock.calls.map(([{ size }]) => size));
}

testWith(needsPython, "readAhead lowers what the kernel asks for, down to a page", async () => {
  expect(await largestRead(undefined)).toBe(128 * KIB);
  expect(await largestRead(64 * KIB + 1)).toBe(64 * KIB);
  expect(await largestRead(0)).toBe(pageSize());
});

describeWith([...needsPython, needsWritableSys()], "root raises read-ahead", () => {
  test("and the kernel asks for more", async () => {
    expect(await largestRead(512 * KIB)).toBe(512 * KIB);
  });

  test.each(["method=fsmount", "threads=1", "supervise"])("with -o %s", async (option) => {
    const { mountpoint } = await mountWithCli(`mirror:${scratchDirectory()}`, ["-o", `read_ahead=2M,${option}`]);
    expect(kibOf(mountsUnder(mountpoint))).toBe(2048);
  });

  test("for a descriptor whose directory it was not told, where the kernel names the mount", async () => {
    const [directory, fd, onError] = [scratchDirectory(), openDevice(), vi.fn()];
    await mountDevice(fd, directory, {}).catch((error) => {
      closeSync(fd);
      throw error;
    });
    const mounted = await mount(memory(), `/dev/fd/${fd}`, { readAhead: 256 * KIB, unmountOnSignal: false, onError });
    onTestFinished(() => mounted.unmount());
    expect([kibOf(mountsUnder(directory)), onError.mock.calls.length]).toEqual(
      connectionDevice(fd) ? [256, 0] : [128, 1],
    );
  });
});

describeWith([...needsOrdinaryUser, needs.mounts()], "an ordinary user", () => {
  test.each([
    ["64k", 64, /^$/],
    ["1M", 128, /^fusewire: read-ahead stays at 128 KiB: only root .* echo 1024 \| sudo tee \S+read_ahead_kb\n$/],
  ])("who asks for %s gets %i KiB", async (size, kib, notice) => {
    const { start, as, run, cli, mnt, mounts } = await ordinaryMachine();
    const server = start(as([...cli, "mount", "memory", mnt, "-o", `read_ahead=${size}`]));
    await server.printed("Mounted");
    expect(kibOf(mounts())).toBe(kib);
    await run(as(["fusermount3", "-u", mnt]));
    expect(await server.exited).toMatchObject({ status: 0, stderr: expect.stringMatching(notice) });
  });
});
