import { expect, test } from "vitest";
import { memory } from "../../src/index.ts";
import { needsPython, python } from "../support/clients.ts";
import { mountForTest } from "../support/mounts.ts";
import { describeWith, LONG, needs } from "../support/needs.ts";
import { testPosix } from "./posix.ts";
import { testWorkloads } from "./workloads.ts";

const mountMemory = (options) => async () =>
  (await mountForTest(memory(), { allowOther: true, ...options })).mountpoint;

describeWith([needs.mounts()], "memory", () => {
  testPosix(mountMemory());
  testWorkloads(mountMemory());
});

describeWith([needs.mounts()], "memory with the writeback cache", LONG, () =>
  testPosix(mountMemory({ writebackCache: true })),
);

describeWith(needsPython, "memory's accounts", () => {
  test("statfs follows use, and a full filesystem gives ENOSPC until space is freed", async () => {
    const { mountpoint } = await mountForTest(memory({ size: 1 << 20, maxInodes: 3 }));
    await python(
      mountpoint,
      `
      usage = lambda: (statvfs(".").f_bavail * statvfs(".").f_frsize, statvfs(".").f_ffree)
      same(usage(), (1 << 20, 2))
      fd = create("f"); put("g")
      same(write(fd, bytes(2 << 20)), 1 << 20)
      same(usage(), (0, 0))
      fails("ENOSPC", write, fd, b"x")
      fails("ENOSPC", mkdir, "d")
      unlink("f")
      same(usage(), (0, 0))
      close(fd)
      while usage() != (1 << 20, 1): time.sleep(0.01)
      put("g", bytes(1 << 20))`,
    );
  });

  test("only the root is left known after a long listing is removed", async () => {
    const mounted = await mountForTest(memory(), { entryTimeout: 0 });
    await python(
      mounted.mountpoint,
      `
      mkdir("d")
      for n in range(1500): mknod(f"d/a-rather-long-name-{n}")
      for entry in scandir("d"): entry.stat()
      next(scandir("d"))
      for name in listdir("d"): unlink("d/" + name)
      rmdir("d")`,
    );
    expect(mounted.stats().operations.READDIRPLUS.count).toBeGreaterThan(1);
    await expect.poll(() => mounted.stats()).toMatchObject({ inodes: 1, handles: 0, pending: 0 });
  });
});
