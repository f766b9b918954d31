import { expect, onTestFinished } from "vitest";
import { attach } from "../../src/mount/attach.ts";
import { mountpointOf } from "../../src/mount/mountpoint-of.ts";
import { mount } from "../../src/sys/mounts/mount.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { needs, testWith } from "../support/needs.ts";

testWith([needs.mounts()], "a connection that has ended does not lead to the mount that took its number", async () => {
  const attachment = await attach(scratchDirectory(), {});
  onTestFinished(() => attachment.close());
  await attachment.detach({ force: true });
  expect(await mount("next", scratchDirectory(), "tmpfs", 0, "")).toBe(0);
  expect(() => mountpointOf(attachment.fd)).toThrow("the connection has ended");
});
