import { createHash } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { errno } from "../../../src/index.ts";
import { needsPython } from "../../support/clients.ts";
import { mountsUnder, scratchDirectory } from "../../support/mounts.ts";
import { describeWith, LONG } from "../../support/needs.ts";
import { BUILD, fusewire, PROJECT, shell, start, succeed } from "../../support/processes.ts";
import { Bucket } from "./bucket.ts";
import { connectStore, filesUnder, mountStore, noise } from "./support.ts";

const HERE = `${PROJECT}test/backends/store`;
/** FUSEWIRE_SEEDS=FIRST-LAST picks others. */
const [FIRST_SEED, LAST_SEED = FIRST_SEED] = process.env.FUSEWIRE_SEEDS?.split("-").map(Number) ?? [1, 3];

async function startServer(bucket, options) {
  const mountpoint = scratchDirectory();
  const args = [`${HERE}/server.mjs`, `${BUILD}/dist/src/index.js`, mountpoint, JSON.stringify(options)];
  const server = start(process.execPath, args, { stdio: ["ignore", "pipe", "pipe", "ipc"], serialization: "advanced" });
  const store = bucket.store({ pageSize: 10 });
  server.child.on("message", async ({ number, method, request, bytes }) => {
    const call = method.split(".").reduce((holder, name) => holder[name], store);
    const reply = await call({ ...request, body: { bytes: () => bytes, stream: () => [bytes] } }).then(
      (result) => ({ result: result?.next ? Array.from(result, (piece) => Buffer.from(piece)) : result }),
      ({ code }) => ({ error: { code } }),
    );
    server.child.send({ number, ...reply }, () => {});
  });
  await server.printed("serving");
  return { ...server, mountpoint };
}

function contentOf(identity, generation, length) {
  const line = `${identity} ${generation} ${length}\n`;
  return Buffer.concat([Buffer.from(line), createHash("shake128", { outputLength: length }).update(line).digest()]);
}

/** The generation of each identity in the bucket. Every object must be whole. */
function generationsIn(bucket) {
  const generations = new Map();
  for (const [key, { bytes }] of bucket.objects) {
    if (key.endsWith("/")) continue;
    const [identity, generation, length] = bytes.toString("latin1", 0, bytes.indexOf("\n")).split(" ").map(Number);
    expect(bytes.equals(contentOf(identity, generation, length ?? 0)), `${key} is whole`).toBe(true);
    generations.set(identity, Math.max(generation, generations.get(identity) ?? 0));
  }
  return generations;
}

/** Spoils a quarter of the calls. Returns the kinds of fault that it has used. */
function spoil(bucket, seed, onCall) {
  const dice = noise(2 ** 16, seed).values();
  const used = new Set();
  const faults = {
    refused: () => Promise.reject(errno("EAGAIN")),
    cut: (proceed) => proceed().finally(() => Promise.reject(errno("ECONNRESET"))),
    short: (proceed) => proceed().then((result) => (result?.next ? [result.next().value.subarray(0, 7)] : result)),
    stalled: (proceed) => proceed().finally(() => sleep(2000)),
  };
  bucket.around = (_, proceed) => {
    onCall();
    const { value } = dice.next();
    const kind = value < 3 ? "stalled" : ["refused", "cut", "short"][Math.floor(value / 20)];
    used.add(kind);
    return kind ? faults[kind](proceed) : proceed();
  };
  return used;
}

describeWith(needsPython, "faults and kill -9", () => {
  test.each(["wait", "background"])(
    "nothing acknowledged is lost, and no byte is wrong, upload=%s",
    { ...LONG, timeout: 60_000 + 10_000 * (LAST_SEED - FIRST_SEED) },
    async (upload) => {
      const bucket = new Bucket({ "d/large": contentOf(1, 1, 1_500_000), "d/e/small": contentOf(2, 2, 10) });
      const options = { upload, staging: `${scratchDirectory()}/staging`, stallTimeout: 0.4, listingTimeout: 0.2 };
      const promised = { synced: generationsIn(bucket), closed: generationsIn(bucket) };
      const expectStored = (kind) => {
        const found = generationsIn(bucket);
        expect([...promised[kind]].filter(([identity, least]) => !(found.get(identity) >= least))).toEqual([]);
      };
      const faults = new Set();
      for (let seed = FIRST_SEED; seed <= LAST_SEED; seed++) {
        const server = await startServer(bucket, options);
        expectStored("closed");
        let callsLeft = 30 + (noise(1, -seed)[0] % 40);
        const used = spoil(bucket, seed, () => --callsLeft === 0 && server.child.kill("SIGKILL"));
        const said = await succeed("python3", ["-IS", `${HERE}/workload.py`, server.mountpoint, `${seed}`, "900"]);
        expect(await server.exited).toMatchObject({ signal: "SIGKILL" });
        expect(server.output.stderr).not.toMatch(/another writer|kept as/);
        for (const [, kind, identity, generation] of said.matchAll(/(\w+) (\d+) (\d+)/g))
          promised[kind].set(Number(identity), Number(generation));
        expectStored(upload === "wait" ? "closed" : "synced");
        for (const kind of used) faults.add(kind);
      }
      bucket.around = (_, proceed) => proceed();
      const { client, log } = await connectStore(bucket.store({ partSize: 100_000 }), options);
      await client.close();
      expectStored("closed");
      expect(log.filter((line) => !/^Storing \d|to store/.test(line))).toEqual([]);
      expect(filesUnder(options.staging)).toEqual(["format.json"]);
      expect(promised.closed.size).toBeGreaterThan(4);
      expect([...faults]).toEqual(expect.arrayContaining(["refused", "cut", "short", "stalled"]));
    },
  );

  test("the next mount finishes a file as it was closed, drops what never was, and drains at SIGTERM", async () => {
    const bucket = new Bucket({ old: "old", removed: "removed" });
    const options = { upload: "background", staging: `${scratchDirectory()}/staging` };
    const first = await startServer(bucket, options);
    const isHeldBack = ({ method }) => ["put", "delete", "multipart.put"].includes(method);
    bucket.around = (call, proceed) => (isHeldBack(call) ? new Promise(() => {}) : proceed());
    const script = `cd "$1"; mkdir d; head -c 250000 /dev/zero > large; printf +1 >> old; mv old d/moved; rm removed
      exec python3 -ISc 'import os, time
for name in "d/moved", "unclosed": os.write(os.open(name, os.O_RDWR | os.O_CREAT), b"TORN")
print("holding", flush=True); time.sleep(60)'`;
    await start("bash", ["-ec", script, "test", first.mountpoint]).printed("holding");
    await expect.poll(() => bucket.calls.some(({ number }) => number), { timeout: 20_000 }).toBe(true);
    first.child.kill("SIGKILL");
    await first.exited;
    bucket.around = (_, proceed) => proceed();

    const second = await startServer(bucket, options);
    expect(bucket.texts()).toEqual({ "d/": "", "d/moved": "old+1", large: "\0".repeat(250_000) });
    expect(bucket.uploads.size).toBe(0);
    await shell('printf last > "$1/last"', second.mountpoint);
    second.child.kill("SIGTERM");
    expect((await second.exited).stderr).toMatch(/^fusewire: Storing 5 changes \(0\.2 MiB\) from ".*" for an earlier/);
    expect(bucket.texts().last).toBe("last");
  });

  test("fusewire unmount waits for the queue, and fails if the store refused something", async () => {
    const bucket = new Bucket();
    const unmountAfter = async (name) => {
      const { mountpoint } = await mountStore(bucket.store(), { upload: "background" }, { fsname: "./store.ts" });
      await shell('printf text > "$1/$2"', mountpoint, name);
      const result = await fusewire(["unmount", mountpoint]);
      expect(mountsUnder(mountpoint)).toEqual([]);
      return result;
    };
    bucket.around = ({ key }, proceed) => (key === "slow" ? sleep(1500).then(proceed) : proceed());
    expect(await unmountAfter("slow")).toMatchObject({ status: 0 });
    expect(bucket.texts()).toEqual({ slow: "text" });
    bucket.around = ({ key }, proceed) => (key ? Promise.reject(errno("ESTALE")) : proceed());
    const stderr = expect.stringContaining("is unmounted, but not all of its changes are stored");
    expect(await unmountAfter("refused")).toMatchObject({ status: 1, stderr });
  });
});
