import { once } from "node:events";
import { closeSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { setBlocking, socketPair } from "../../src/sys/descriptors.ts";
import { PolledReader } from "../../src/sys/polled-reader.ts";

function reading(goesOn = true) {
  const [fd, peer] = socketPair();
  setBlocking(fd, false);
  const bytes = Buffer.alloc(1);
  const seen = [];
  const reader = new PolledReader(fd, { buffer: () => bytes, callback: () => seen.push(`${bytes}`) && goesOn });
  onTestFinished(() => {
    reader.destroy();
    closeSync(fd);
  });
  return { reader, peer, seen };
}

test("more readers than the pool has threads each get their bytes, and then the end", async () => {
  for (const { reader, peer, seen } of Array.from({ length: 12 }, () => reading()).reverse()) {
    writeSync(peer, "ab");
    closeSync(peer);
    await once(reader, "end");
    expect(seen).toEqual(["a", "b"]);
  }
});

test.each(["referenced", "unreferenced"])("a paused reader, %s, takes nothing until it is resumed", async (kind) => {
  const { reader, peer, seen } = reading(false);
  if (kind === "unreferenced") reader.unref();
  await sleep(10);
  writeSync(peer, "abc");
  closeSync(peer);
  await vi.waitFor(() => expect(seen).toEqual(["a"]));
  await sleep(50);
  expect(seen).toEqual(["a"]);
  reader.resume();
  await vi.waitFor(() => expect(seen).toEqual(["a", "b"]));
  reader.resume();
  reader.destroy();
  await sleep(50);
  expect(seen).toEqual(["a", "b"]);
});
