import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { dirname } from "node:path";
import { expect, test } from "vitest";
import json from "../../examples/json.ts";
import { connect } from "../../src/testing/index.ts";
import { mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { needs, testWith } from "../support/needs.ts";
import { PROJECT, shell } from "../support/processes.ts";

function storeOf(text) {
  const file = `${scratchDirectory()}/data.json`;
  writeFileSync(file, text, { mode: 0o600 });
  return file;
}

testWith([needs.mounts()], "json saves what shell commands change", async () => {
  const file = storeOf('{ "kept": "é", "old": { "a": "a long text" } }');
  const { mountpoint } = await mountWithCli(`${PROJECT}examples/json.ts`, ["-o", `file=${file}`]);
  const script = `exec 2>&1; cd "$1"
    echo one > old/a; echo two >> old/a; sed -i s/one/1/ old/a
    mkdir new gone; mv -T old new; rmdir gone; touch __proto__
    rmdir new 2>/dev/null || echo full
    echo open > lost; exec 3<lost 4>>lost; rm lost; echo still >&4; cat <&3`;
  expect(await shell(script, mountpoint)).toBe("full\nopen\nstill\n");
  expect(Object.entries(JSON.parse(readFileSync(file, "utf8")))).toEqual([
    ["kept", "é"],
    ["new", { a: "1\ntwo\n" }],
    ["__proto__", ""],
  ]);
  expect([statSync(file).mode & 0o777, readdirSync(dirname(file))]).toEqual([0o600, ["data.json"]]);
});

test("json keeps any bytes, and refuses what it cannot keep", async () => {
  const file = storeOf("{}");
  const bytes = Buffer.from([0xef, 0xbb, 0xbf, ...Array(256).keys()]);
  const writer = await connect(json({ file }));
  await writer.writeFile("/bytes", bytes);
  await expect(writer.chmod("/bytes", 0o600)).rejects.toMatchObject({ code: "EPERM" });
  await expect(writer.truncate("/bytes", 2 ** 40)).rejects.toMatchObject({ code: "EFBIG" });
  await writer.close();
  const reader = await connect(json({ file }));
  expect(await reader.readFile("/bytes")).toEqual(bytes);
  await reader.close();
});

test("json serves what was saved between its loading and its start", async () => {
  const file = storeOf("{}");
  const old = await connect(json({ file }));
  const successor = json({ file });
  await old.writeFile("/late", "kept");
  await old.close();
  const client = await connect(successor);
  await client.writeFile("/next", "");
  await client.close();
  expect(JSON.parse(readFileSync(file, "utf8"))).toEqual({ late: "kept", next: "" });
});

testWith([needs.mounts()], "json keeps an open file through a supervised restart", async () => {
  const file = storeOf("{}");
  const server = await mountWithCli(`${PROJECT}examples/json.ts`, ["-o", `file=${file}`, "--supervise"]);
  const log = await open(`${server.mountpoint}/log`, "a");
  await log.write("one\n");
  const children = () => readFileSync(`/proc/${server.child.pid}/task/${server.child.pid}/children`, "utf8").split(" ");
  const old = children().find((pid) => readFileSync(`/proc/${pid}/cmdline`, "utf8").startsWith("fusewire-server"));
  server.child.kill("SIGHUP");
  await expect.poll(children, { timeout: 20_000 }).not.toContain(old);
  await log.write("two\n");
  await log.close();
  expect(JSON.parse(readFileSync(file, "utf8"))).toEqual({ log: "one\ntwo\n" });
});

test.each([
  ["{}", { flie: "x" }, "unknown option flie"],
  ['{ "port": 80 }', {}, "port is neither an object nor a string"],
  ['{ "a/b": "" }', {}, "cannot be a file's name"],
  ['"text"', {}, "must hold an object"],
])("json refuses %s with %j", (text, options, message) => {
  expect(() => json({ file: storeOf(text), ...options })).toThrow(message);
});
