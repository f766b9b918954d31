// fusectl, fusermount3 and the mount table are stand-ins here, so that a wrong choice aborts nothing.
import { open } from "node:fs/promises";
import { expect, test, vi } from "vitest";
import { unmountWithHelper } from "../../src/mount/helper-unmount.ts";
import { topMountAt } from "../../src/mount/mountinfo.ts";

vi.mock("node:fs/promises", async (original) => ({ ...(await original()), open: vi.fn() }));
vi.mock("../../src/mount/mountinfo.ts", async (original) => ({ ...(await original()), topMountAt: vi.fn() }));
vi.mock("../../src/mount/helper.ts", async (original) => ({
  ...(await original()),
  runHelper: async () => ({ succeeded: true, said: "" }),
}));

/** The files written by a forced unmount of a mount on `device`. `meanwhile` runs while one is being opened. */
async function abortedFor(device, meanwhile = () => {}) {
  const written = [];
  topMountAt.mockReturnValue({ device });
  open.mockImplementation(async (path) => {
    meanwhile();
    return { write: async () => written.push(path), close: async () => {} };
  });
  await unmountWithHelper("/mnt", { force: true });
  return written;
}

test.each([
  ["fuse", "0:49", 49],
  ["fuseblk", "8:49", 8_388_657],
])("force aborts a %s mount's own connection", async (_, device, connection) => {
  expect(await abortedFor(device)).toEqual([`/sys/fs/fuse/connections/${connection}/abort`]);
});

test("force spares a connection that took over the number of a mount that has just gone", async () => {
  expect(await abortedFor("0:49", () => topMountAt.mockReturnValue(undefined))).toEqual([]);
});
