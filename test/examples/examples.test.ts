import { readFileSync, writeFileSync } from "node:fs";
import { readdir, readFile, stat, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { LISTS_AS_STAT } from "../filesystem/paths/listing.ts";
import { needsPython, python } from "../support/clients.ts";
import { compiled } from "../support/compiled.ts";
import { mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { describeWith } from "../support/needs.ts";
import { fusewire, PROJECT } from "../support/processes.ts";

const example = (name) => `${PROJECT}examples/${name}.ts`;
const FAULTS = await compiled("examples/faults.ts");

describeWith(needsPython, "examples", () => {
  test.each(["hello", "hello-paths", "hello-inodes"])("%s greets, in ten lines at most", async (name) => {
    const { mountpoint } = await mountWithCli(example(name));
    expect(await readdir(mountpoint)).toEqual(["hello"]);
    expect(await readFile(`${mountpoint}/hello`, "utf8")).toBe("Hello World!\n");
    await expect(stat(`${mountpoint}/other`)).rejects.toMatchObject({ code: "ENOENT" });
    await python(mountpoint, LISTS_AS_STAT);
    expect(readFileSync(example(name), "utf8").trimEnd().split("\n").length).toBeLessThanOrEqual(10);
  });

  test("clock changes although it is cached, and stops when asked", async () => {
    const { mountpoint, child, exited } = await mountWithCli(await compiled("examples/clock.ts"));
    const time = async () => Date.parse((await readFile(`${mountpoint}/time`, "utf8")).trim());
    const first = await time();
    await expect.poll(time, { timeout: 10_000 }).toBeGreaterThan(first);
    expect((await stat(`${mountpoint}/time`)).mtimeMs).toBeGreaterThan(first + 500);
    child.kill("SIGINT");
    expect(await exited).toMatchObject({ status: 0, stderr: "" });
  });

  test("threads counts its space, and lists the numbers that stat gives", async () => {
    const { mountpoint } = await mountWithCli(await compiled("examples/threads.ts"));
    await python(
      mountpoint,
      `before = statvfs("."); put(b"\\xe9", b"x"); after = statvfs(".")
 same((before.f_bfree - after.f_bfree, before.f_ffree - after.f_ffree, listdir(b".")), (1, 1, [b"\\xe9"]))`,
    );
    await python(mountpoint, LISTS_AS_STAT);
  });

  test("faults delays and fails the chosen operations only", async () => {
    const source = scratchDirectory();
    writeFileSync(`${source}/f`, "kept");
    const options = `source=${source},operations=write,rate=1,delay=100`;
    const { mountpoint } = await mountWithCli(FAULTS, ["-o", options]);
    const started = performance.now();
    await expect(writeFile(`${mountpoint}/f`, "lost", { flag: "r+" })).rejects.toMatchObject({ code: "EIO" });
    expect(performance.now() - started).toBeGreaterThan(90);
    expect(await readFile(`${mountpoint}/f`, "utf8")).toBe("kept");
  });

  test("faults lets the rest through, and refuses a misspelt operation", async () => {
    const source = scratchDirectory();
    const { mountpoint } = await mountWithCli(FAULTS, ["-o", `source=${source},rate=0,delay=1`]);
    await writeFile(`${mountpoint}/f`, "written");
    expect(readFileSync(`${source}/f`, "utf8")).toBe("written");
    const refused = await fusewire(["mount", FAULTS, source, "-o", `source=${source},operations=wirte`]);
    expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining("no operation wirte") });
  });
});
