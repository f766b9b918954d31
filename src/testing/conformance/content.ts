import { type Check, isRecent, Mismatch, mayRefuse, NotApplicable, pattern } from "./trial.ts";

export const contentChecks: Check[] = [
  {
    name: "written data is kept, not the buffer it came in",
    fix: "write must store a copy of data before it settles",
    async run(t) {
      const path = await t.scratchFile();
      for (const size of [5, 4096, 70_000, 2 ** 20 + 4097]) {
        await t.client.writeFile(path, pattern(size, size));
        await t.holds(path, pattern(size, size));
      }
    },
  },
  {
    name: "writes land at their offset",
    fix: "write must replace only the bytes from offset on, and extend the file if it ends later",
    async run(t) {
      const path = await t.scratchFile();
      const expected = pattern(9000);
      await t.client.writeFile(path, expected.subarray(0, 8995));
      const file = await t.client.open(path, "r+");
      for (const at of [4090, 0, 8990]) {
        await file.write("0123456789", at);
        expected.write("0123456789", at);
      }
      await file.close();
      await t.holds(path, expected);
    },
  },
  {
    name: "a gap before a write reads as zeros",
    fix: "a write past the end must fill the gap with zeros",
    async run(t) {
      const path = await t.scratchFile();
      const file = await t.client.open(path, "r+");
      await file.write("end", 10_000);
      await file.close();
      await t.holds(path, Buffer.concat([Buffer.alloc(10_000), Buffer.from("end")]));
    },
  },
  {
    name: "appends go to the end",
    fix: "the size must follow each write, since an append's offset comes from it",
    async run(t) {
      const path = await t.scratchFile();
      for (const text of ["one", "two", "three"]) await t.client.appendFile(path, text);
      await t.holds(path, "onetwothree");
    },
  },
  {
    name: "truncating drops data, and extending adds zeros",
    fix: "a change of size must discard the bytes past it, and fill new space with zeros",
    async run(t) {
      const path = await t.scratchFile();
      await t.client.writeFile(path, "0123456789");
      await t.client.truncate(path, 4);
      await t.holds(path, "0123");
      const file = await t.client.open(path, "r+");
      await file.truncate(8);
      await file.close();
      await t.holds(path, "0123\0\0\0\0");
      await t.client.writeFile(path, "x");
      await t.holds(path, "x");
    },
  },
  {
    name: "an open file reads back what was written to it",
    fix: "read and the size must show a write as soon as it has settled",
    async run(t) {
      const file = await t.client.open(await t.scratchFile(), "r+");
      await file.write("written", 0);
      await file.sync();
      t.equalBytes("the content, before closing", await file.readFile(), "written");
      await file.close();
    },
  },
  {
    name: "files written at the same time stay apart",
    fix: "keep no state of one request where another can change it across an await",
    async run(t) {
      const contents = Array.from({ length: 12 }, (_, index) => pattern(5000 + index, index));
      await t.client.writeFile("/check-0", "");
      await Promise.all(contents.map((data, index) => t.client.writeFile(`/check-${index}`, data)));
      await Promise.all(contents.map((data, index) => t.holds(`/check-${index}`, data)));
    },
  },
  {
    name: "a write updates the modification time",
    needs: "times",
    fix: "set mtime in write: the kernel and build tools rely on it",
    async run(t) {
      const path = await t.scratchFile();
      await mayRefuse("EPERM", t.client.utimes(path, 1e9, 1e9));
      if (isRecent((await t.client.stat(path)).mtime)) throw new NotApplicable("mtime cannot be set to the past");
      await t.client.appendFile(path, "new");
      const { mtime } = await t.client.stat(path);
      if (!isRecent(mtime)) throw new Mismatch("mtime", "about now", mtime.toISOString());
    },
  },
];
