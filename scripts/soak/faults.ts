// Mounted backends that do their job badly.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { MountOptions } from "fusewire";
import { Churn, fio, mixedFio } from "./clients.ts";
import { forceFromOutside } from "./endings.ts";
import { eventually, inTime, type Server, type Stage } from "./stage.ts";

const WRITERS = 12;

export async function eachFault(stage: Stage, options: MountOptions): Promise<string> {
  const server = await stage.serve({ backend: "faulty", options: { ...options, requestTimeout: 1 } });
  const expected = { throws: "EIO", nonsense: "EIO", late: "late", never: "ETIMEDOUT", fine: "fine" };
  const outcome = async (name: string) => [
    name,
    await readFile(join(server.mountpoint, name), "utf8").catch(({ code }) => code),
  ];
  const outcomes = await inTime("reading", Promise.all(Object.keys(expected).map(outcome)));
  assert.deepEqual(Object.fromEntries(outcomes), expected);
  await server.reaches({ reportCount: 2, pending: 1, handles: 0, notices: [] });
  await server.finish();
  return outcomes.map((pair) => pair.join(": ")).join(", ");
}

export async function chaos(stage: Stage, options: MountOptions, seconds: number): Promise<string> {
  const server = await stage.serve({ backend: "chaotic", options: { ...options, requestTimeout: 0.1 } });
  const churn = new Churn(server.mountpoint);
  await sleep(seconds * 1000).finally(() => churn.stop());
  await server.ask("calm");
  const { reportCount } = await server.reaches({ handles: 0, notices: [], closed: null });
  assert.ok(churn.succeeded > 0 && churn.failed > 0 && reportCount > 0, "the backend was not put to the test");
  await mixedFio(server.mountpoint, stage.seed);
  await server.finish();
  return `${churn.succeeded} calls succeeded, ${churn.failed} failed, ${reportCount} reports; then fio verifies`;
}

/** Starts more writers than the smallest pool has room for, and holds their writes. */
async function withFullPool(stage: Stage): Promise<{ server: Server; writing: Promise<number>; held: number }> {
  const server = await stage.serve({ backend: "gated", options: { poolSize: 0 } });
  await server.ask("hold");
  const writing = fio(server.mountpoint, { writer: { rw: "write", bs: "1m", direct: 1, numjobs: WRITERS } });
  writing.catch(() => {});
  await eventually(async () => assert.ok((await server.ask("status")).pending > 0, "no write arrived"));
  await sleep(300);
  const { pending: held } = await server.ask("status");
  assert.ok(held < WRITERS, `the pool took all ${held} writes`);
  return { server, writing, held };
}

export async function fullPool(stage: Stage): Promise<string> {
  const { server, writing, held } = await withFullPool(stage);
  await server.ask("release");
  await writing;
  await server.isAtRest();
  await server.finish();
  return `held ${held} of ${WRITERS} writes, then all verified`;
}

export async function unmountAtFullPool(stage: Stage): Promise<string> {
  const { server, writing } = await withFullPool(stage);
  await forceFromOutside(server);
  await assert.rejects(writing, /fio ended with/);
  try {
    await server.reaches({ closed: "external" });
  } finally {
    await server.finish();
  }
  return "the writers fail and the server ends";
}
