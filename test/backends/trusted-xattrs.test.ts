import { expect, onTestFinished } from "vitest";
import { memory, mirror, overlay } from "../../src/index.ts";
import { connect } from "../../src/testing/index.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { needs, testWith } from "../support/needs.ts";
import { layers } from "./overlay/support.ts";

const backends = { memory, mirror: () => mirror(scratchDirectory()), overlay: () => overlay(layers()) };
const ID_MAPPED = 4294967295;

for (const [name, make] of Object.entries(backends)) {
  const wanted = name === "memory" ? [] : [needs.root()];
  testWith(wanted, `${name} lists trusted xattrs unless the caller is known not to be root`, async () => {
    const client = await connect(make(), { uid: 0, gid: 0 });
    onTestFinished(() => client.close());
    await client.writeFile("/f", "");
    await client.setxattr("/f", "trusted.a", "");
    const isListedFor = async (uid) => (await client.with({ uid }).listxattr("/f")).includes("trusted.a");
    expect(await Promise.all([0, 5, ID_MAPPED].map(isListedFor))).toEqual([true, false, true]);
  });
}
