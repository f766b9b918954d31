// What the log tells the author of a store.
import { expect, onTestFinished, test, vi } from "vitest";
import { BARE, Bucket } from "./bucket.ts";
import { connectStore } from "./support.ts";

test.each([
  ["drops", BARE, 1],
  ["returns", {}, 0],
])("a store that %s metadata is checked once", async (_, features, warnings) => {
  const bucket = new Bucket();
  const { client, log } = await connectStore(bucket.store(features), { metadata: true });
  for (const name of ["/a", "/b", "/c"]) await client.symlink("target", name);
  await client.close();
  expect(log).toEqual(
    Array(warnings).fill(expect.stringMatching(/^"a" came back without its metadata.*put must save/)),
  );
});

test("a bug in a store's method is logged with its place", async () => {
  const { client, log } = await connectStore({ ...new Bucket().store(), put: ({ body }) => void Buffer.from(body) });
  await expect(client.writeFile("/a", "text")).rejects.toMatchObject({ code: "EIO" });
  expect(log[0]).toMatch(/^Storing "a" failed: .*, at .*put .*advice\.test\.ts:\d+/);
});

test("moving a directory of many files is not taken for a leak", async () => {
  const warn = vi.spyOn(process, "emitWarning");
  onTestFinished(() => warn.mockRestore());
  const bucket = new Bucket(Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`old/${n}`, "x"])));
  const { client } = await connectStore(bucket.store(BARE));
  await client.rename("/old", "/new");
  expect(await client.readdir("/new")).toHaveLength(40);
  expect(warn).not.toHaveBeenCalled();
});
