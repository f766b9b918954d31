import {
  chmodSync,
  chownSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { errno, fromStore } from "../../../src/index.ts";
import { connect } from "../../../src/testing/index.ts";
import { scratchDirectory } from "../../support/mounts.ts";
import { needs, testWith } from "../../support/needs.ts";
import { Bucket } from "./bucket.ts";
import { connectStore, filesUnder, keptIn } from "./support.ts";

/** The version that the bucket gives to "old". */
const OLD = "149603e6c03516362a8da23f624db945";

/** Users have these on their disks. Never change it: a new format gets a new version, and this one still opens. */
const VERSION_1 = {
  "format.json": '{"format":"fusewire-staging","version":1,"store":"bucket"}\n',
  "data/1": "closed, and then appended to",
  "data/2": "never closed",
  "data/3": "stored just before the crash",
  "data/4": "closed again",
  "data/5": "ours",
  "queue/6.json": '{"key":"d/","base":null,"changes":[{"type":"put","metadata":{"mode":"16877"}}]}\n',
  "queue/7.json": `{"key":"renamed","base":{"version":"${OLD}"},"changes":[{"type":"delete","after":"d/new"}]}\n`,
  "queue/8.json": '{"key":"d/new","base":null,"changes":[{"type":"put","data":"1","size":6}],"multipart":"upload"}\n',
  "queue/9.json": `{"key":"twice","base":{"version":"${OLD}"},"changes":[{"type":"put","data":"3","size":28},{"type":"put","data":"4","size":12}]}\n`,
  "queue/10.json": `{"key":"contested","base":{"version":"${OLD}"},"changes":[{"type":"put","data":"5","size":4}]}\n`,
  "queue/11.json": '{"key":"unversioned","base":{},"changes":[{"type":"delete"}]}\n',
  "queue/12.json.new": '{"key":"torn',
  "kept/20260101T000000Z-abcdef/earlier": "from an earlier conflict",
};

function stagingWith(files) {
  const staging = `${scratchDirectory()}/staging`;
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(`${staging}/${name}`), { recursive: true, mode: 0o700 });
    writeFileSync(`${staging}/${name}`, text);
  }
  return staging;
}

const filesIn = (top) =>
  Object.fromEntries(filesUnder(top).map((name) => [name, readFileSync(`${top}/${name}`, "utf8")]));

test("a staging directory of version 1 is finished", async () => {
  const bucket = new Bucket({ renamed: "old", twice: VERSION_1["data/3"], contested: "theirs", unversioned: "x" });
  bucket.uploads.set("upload", {});
  bucket.history = [];
  const { client, log, staging } = await connectStore(bucket.store(), { staging: stagingWith(VERSION_1) });
  expect(bucket.texts()).toEqual({ "d/": "", "d/new": "closed", twice: "closed again", contested: "theirs" });
  expect([bucket.objects.get("d/").metadata, bucket.uploads.size]).toEqual([{ mode: "16877" }, 0]);
  expect(bucket.history.map(([key]) => key).filter((key) => /new|renamed/.test(key))).toEqual(["d/new", "renamed"]);
  expect(keptIn(log)).toEqual(["ours"]);
  await client.close();
  expect(Object.values(filesIn(staging))).toEqual([VERSION_1["format.json"], "from an earlier conflict", "ours"]);
});

test("what an unmount could not store is written as version 1, for this user alone", async () => {
  const bucket = new Bucket({ f: "old" });
  const { client, log, staging } = await connectStore(bucket.store(), { upload: "background", retryTimeout: 0 });
  await client.appendFile("/f", "er");
  await client.rename("/f", "/g");
  bucket.around = () => Promise.reject(errno("ECONNREFUSED"));
  await client.close();
  expect(filesIn(staging)).toEqual({
    "format.json": VERSION_1["format.json"],
    "data/1": "older",
    "queue/2.json": `{"key":"f","base":{"version":"${OLD}"},"changes":[{"type":"delete","after":"g"}]}\n`,
    "queue/3.json": '{"key":"g","base":null,"changes":[{"type":"put","data":"1","size":5}]}\n',
  });
  expect(log.at(-1)).toBe(
    `Not stored: 2 changes (0.0 MiB). To finish, mount again with the staging directory "${staging}".`,
  );
  for (const name of ["", ...readdirSync(staging, { recursive: true })])
    expect(statSync(`${staging}/${name}`).mode & 0o077, name).toBe(0);
});

const record = (fields) => JSON.stringify({ key: "f", base: null, changes: [{ type: "put" }], ...fields });

test.each([
  ["other files", { "notes.txt": "mine" }, "holds other files"],
  ["a later version", { "format.json": '{"format":"fusewire-staging","version":2}' }, 'has version "2"'],
  ["another store's files", { ...VERSION_1, "format.json": VERSION_1["format.json"].replace("bucket", "b2") }, '"b2"'],
  ["a record that is cut short", { ...VERSION_1, "queue/6.json": "" }, '6.json" is damaged'],
  ["content that is cut short", { ...VERSION_1, "data/5": "" }, "data/5 is cut short"],
  ["a key that leads out", { ...VERSION_1, "queue/6.json": record({ key: "../f" }) }, "its key is no path"],
  [
    "content that lies outside",
    { ...VERSION_1, "queue/6.json": record({ changes: [{ type: "put", data: "../format.json", size: 1 }] }) },
    "names no data",
  ],
])(
  "a directory with %s is refused, and left as it is",
  async (_, { "queue/12.json.new": _torn, ...files }, message) => {
    const bucket = new Bucket();
    const staging = stagingWith(files);
    await expect(connectStore(bucket.store(), { staging })).rejects.toThrow(message);
    expect([filesIn(staging), bucket.history]).toEqual([files, []]);
  },
);

test("one mount at a time has it, and one that others could write to is refused", async () => {
  const store = new Bucket().store();
  const { client, staging } = await connectStore(store);
  await expect(connectStore(store, { staging })).rejects.toThrow("is in use by another mount");
  await client.close();
  await (await connectStore({ ...store, name: "another, now that nothing waits" }, { staging })).client.close();
  chmodSync(staging, 0o777);
  await expect(connectStore(store, { staging })).rejects.toThrow("is open to other users");
});

testWith([needs.root()], "another user's directory is refused", async () => {
  const staging = scratchDirectory();
  chownSync(staging, 65534, 65534);
  await expect(connectStore(new Bucket().store(), { staging })).rejects.toThrow("belongs to another user");
});

test("the default one goes at unmount, unless it holds a file that was refused", async () => {
  const top = scratchDirectory();
  vi.stubEnv("TMPDIR", top);
  onTestFinished(() => void vi.unstubAllEnvs());
  const bucket = new Bucket();
  const log = [];
  const write = async () => {
    await using client = await connect(fromStore(bucket.store(), { log: (line) => log.push(line) }));
    await client.writeFile("/f", "text");
    expect(existsSync(`${top}/${readdirSync(top)[0]}/format.json`)).toBe(true);
  };
  await write();
  expect(readdirSync(top)).toEqual([]);
  bucket.around = ({ body }, proceed) => (body ? Promise.reject(errno("EDQUOT")) : proceed());
  await expect(write()).rejects.toMatchObject({ code: "EDQUOT" });
  expect(keptIn(log)).toEqual(["text"]);
});
