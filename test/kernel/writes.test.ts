// How the flags of a write reach the filesystem.
import { readFileSync } from "node:fs";
import { expect } from "vitest";
import { memory, mirror, wrap } from "../../src/index.ts";
import { needsPython, python } from "../support/clients.ts";
import { everywhere } from "../support/everywhere.ts";
import { mountForTest, scratchDirectory } from "../support/mounts.ts";
import { needs, testWith } from "../support/needs.ts";

everywhere(
  "RWF_NOAPPEND writes at its offset",
  `
  put("f", b"0123456789")
  fd = open("f", O_WRONLY | O_APPEND)
  pwritev(fd, [b"A"], 0, 0x20); write(fd, b"x"); pwritev(fd, [b"B"], 10, 0x20); pwritev(fd, [b"C"], 13, 0x20)
  write(fd, b"y"); ftruncate(fd, 15); write(fd, b"z")
  same(get("f"), b"A123456789B\\0\\0Cyz")
  allocate(fd, 0, 0, 100); pwritev(fd, [b"D"], 50, 0x20); same(len(get("f")), 100)`,
);

testWith(needsPython, "an append lands at the end however the file has changed behind the mount", async () => {
  const source = scratchDirectory();
  const { mountpoint } = await mountForTest(mirror(source));
  await python(
    mountpoint,
    `
    behind = ${JSON.stringify(`${source}/f`)}
    put("f", b"0123456789"); fd = open("f", O_WRONLY | O_APPEND)
    write(fd, b"a"); truncate(behind, 2)
    same(get("f"), b"01")
    append(behind, b"B"); write(fd, b"c"); append(behind, b"D"); write(fd, b"e")
    allocate(fd, 0, 0, 20); append(behind, b"F"); write(fd, b"g")`,
  );
  expect(readFileSync(`${source}/f`, "latin1")).toBe(`${"01BcDe".padEnd(20, "\0")}Fg`);
});

for (const [flags, options, expected] of [
  ["O_SYNC", {}, ["write", "fsync"]],
  ["O_DSYNC", {}, ["write", "fdatasync"]],
  ["0", { sync: true }, ["write", "fdatasync"]],
  ["0", {}, ["write"]],
]) {
  for (const directIo of [true, false]) {
    testWith(needsPython, `flags ${flags}, ${JSON.stringify(options)}, directIo ${directIo}: ${expected}`, async () => {
      const calls = [];
      const filesystem = memory();
      const { mountpoint } = await mountForTest(
        {
          ...filesystem,
          create: (request) => ({ ...filesystem.create(request), directIo }),
          write: () => void calls.push("write"),
          fsync: ({ dataOnly }) => void calls.push(dataOnly ? "fdatasync" : "fsync"),
        },
        options,
      );
      await python(mountpoint, `write(create("f", ${flags}), b"x")`);
      expect(calls).toEqual(expected);
    });
  }
}

testWith(needsPython, "a failed sync fails the direct write", async () => {
  const fsync = () => Promise.reject(Object.assign(new Error("full"), { code: "ENOSPC" }));
  const { mountpoint } = await mountForTest({ ...memory(), open: () => ({ directIo: true }), fsync });
  await python(mountpoint, `put("f"); fails("ENOSPC", write, open("f", O_WRONLY | O_SYNC), b"x")`);
});

for (const asyncDirectIo of [false, true]) {
  testWith([...needsPython, needs.root()], `asyncDirectIo ${asyncDirectIo}, and a large direct read`, async () => {
    let now = 0;
    let most = 0;
    const filesystem = wrap(memory(), async ({ operation }, next) => {
      if (operation !== "read") return next();
      most = Math.max(most, ++now);
      await new Promise((resolve) => setTimeout(resolve, 100));
      now--;
      return next();
    });
    const { mountpoint } = await mountForTest(filesystem, { asyncDirectIo, maxWrite: 65_536 });
    await python(
      mountpoint,
      `put("f", b"x" * 2**18); same(readv(open("f", O_RDONLY | O_DIRECT), [mmap.mmap(-1, 2**18)]), 2**18)`,
    );
    expect(most > 1).toBe(asyncDirectIo);
  });
}
