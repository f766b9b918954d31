import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { dirname } from "node:path";
import { expect, test } from "vitest";
import json from "../../examples/json.ts";
import { connect } from "../../src/testing/index.ts";
import { LISTS_AS_STAT } from "../filesystem/paths/listing.ts";
import { needsPython, python } from "../support/clients.ts";
import { compiled } from "../support/compiled.ts";
import { mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { needs, testWith } from "../support/needs.ts";
import { shell } from "../support/processes.ts";

const EXAMPLE = await compiled("examples/json.ts");

function storeOf(text) {
  const file = `${scratchDirectory()}/data.json`;
  writeFileSync(file, text, { mode: 0o600 });
  return file;
}

testWith([needs.mounts()], "json saves what shell commands change", async () => {
  const file = storeOf('{ "kept": "é", "old": { "a": "a long text" } }');
  const { mountpoint } = await mountWithCli(EXAMPLE, ["-o", `file=${file}`]);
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

testWith(needsPython, "json moves times, keeps the bytes of names, takes cp -a and tells the free space", async () => {
  const file = storeOf('\ufeff{ "d": { "f": "" } }');
  const { mountpoint } = await mountWithCli(EXAMPLE, ["-o", `file=${file}`]);
  const script = String.raw`exec 2>&1; umask 022; cd "$2"; mkdir t; echo 1 > t/$'\xe9'; echo 2 > t/$'\xe8'; touch -d @1000 t/* t
    cp -a t "$1"; cd "$1"; stat -c %Y t t/*; chown 12345 t 2>/dev/null || echo refused
    moves() { touch -d @1000 "$1"; eval "$2"; test "$(stat -c %Y "$1")" -gt 1000 || echo "$2 leaves $1"; }
    moves d/f 'echo a >> d/f'; moves d/f 'truncate -s 1 d/f'; moves d 'touch d/g'; moves d 'mv d/g d/h'; moves d 'mv d/h .'
    moves . 'rm h'; touch "$(printf %0256d 0)" 2>/dev/null || echo long; test "$(stat -f -c %a .)" -gt 0`;
  expect(await shell(script, mountpoint, scratchDirectory())).toBe("1000\n1000\n1000\nrefused\nlong\n");
  expect(JSON.parse(readFileSync(file, "utf8")).t).toEqual({ "\udce9": "1\n", "\udce8": "2\n" });
  await python(mountpoint, LISTS_AS_STAT);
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
  const server = await mountWithCli(EXAMPLE, ["-o", `file=${file}`, "--supervise"]);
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
  [Buffer.from('{ "a": "é" }', "latin1"), {}, "is not in UTF-8"],
  [Buffer.from("{}", "utf16le"), {}, "is not in UTF-8"],
  ["", {}, "data.json is not JSON"],
  ['"text"', {}, "must hold an object"],
])("json refuses %s with %j", (text, options, message) => {
  expect(() => json({ file: storeOf(text), ...options })).toThrow(message);
});
