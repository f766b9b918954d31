import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import unstorage from "../../examples/store-unstorage.ts";
import zip from "../../examples/store-zip.ts";
import { connect } from "../../src/testing/index.ts";
import { noise } from "../backends/store/support.ts";
import { compiled } from "../support/compiled.ts";
import { mountForTest, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs, testWith } from "../support/needs.ts";
import { needsOrdinaryUser, ordinaryMachine } from "../support/ordinary-user.ts";
import { PROJECT, shell } from "../support/processes.ts";

describeWith([needs.mounts()], "stores", () => {
  testWith(needsOrdinaryUser, "a Map, as an ordinary user", async () => {
    const machine = await ordinaryMachine();
    const { as, cli, mnt, project } = machine;
    const example = (await compiled("examples/store-map.ts")).replace(PROJECT, project);
    const server = machine.start(as([...cli, "mount", example, mnt]));
    await server.printed("Mounted");
    const script = 'cd "$1"; echo more >> notes/hello.txt; mv notes moved; mkdir d; : > f; ls; cat moved/hello.txt';
    const used = await machine.run(as(["sh", "-ec", script, "test", mnt]));
    expect(used).toMatchObject({ status: 0, stdout: "d\nf\nmoved\nHello World!\nmore\n" });
    server.child.kill("SIGINT");
    expect(await server.exited).toMatchObject({ status: 0, stderr: "" });
  });

  test("unstorage, with names that mean something to it", async () => {
    const base = scratchDirectory();
    writeFileSync(`${base}/there before`, "before\n");
    const first = await mountForTest(await unstorage({ driver: "fs-lite", base }));
    const names = ["$", "100%", "%2F", "a:b", "back\\slash", "why?"];
    const write = 'cd "$1"; shift; mkdir -p d$/empty dd; for name; do echo "$name" > "d$/$name"; done; mv d$ e$';
    await shell(write, first.mountpoint, ...names);
    await first.unmount();
    const { mountpoint } = await mountForTest(await unstorage({ driver: "fs-lite", base }));
    const read = 'cd "$1"; shift; cat there*; find . -type d | sort; cd e$; cat "$@"';
    expect(await shell(read, mountpoint, ...names)).toBe(`before\n.\n./dd\n./e$\n./e$/empty\n${names.join("\n")}\n`);
  });

  testWith([needs.tool("zip")], "a zip archive", async () => {
    const top = scratchDirectory();
    mkdirSync(`${top}/source/d/empty`, { recursive: true });
    writeFileSync(`${top}/source/d/large`, noise(300_000).toString("hex"));
    writeFileSync(`${top}/source/plain`, "stored as it is");
    await shell('cd "$1/source"; zip -qr ../a.zip .', top);
    const { mountpoint } = await mountForTest(await zip({ archive: `${top}/a.zip` }));
    expect(await shell('diff -r "$1/source" "$2"; touch "$2/new" 2>&1 || true', top, mountpoint)).toMatch(
      /^touch.*Read-only/,
    );

    const bytes = readFileSync(`${top}/a.zip`);
    bytes[bytes.indexOf("stored as it is")] ^= 1;
    writeFileSync(`${top}/damaged.zip`, bytes);
    await using client = await connect(await zip({ archive: `${top}/damaged.zip` }));
    await expect(client.readFile("/plain")).rejects.toMatchObject({ code: "EIO" });
  });
});
