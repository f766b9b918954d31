// One made-up connection, from INIT to the end, with no kernel.
import assert from "node:assert/strict";
import { setImmediate as turn } from "node:timers/promises";
import * as protocol from "../../../protocol/index.ts";
import { InHeader, OutHeader } from "../../../protocol/layouts/index.ts";
import { requestInfo } from "../../../protocol/messages.ts";
import { Dispatcher } from "../../../src/dispatch/dispatcher.ts";
import { copyOfReply } from "../../../src/dispatch/messages/index.ts";
import { type Filesystem, fromPaths, memory, wrap } from "../../../src/index.ts";
import { LoopbackTransport } from "../../../src/transport/loopback.ts";
import { misbehave } from "../host/misbehaviour.ts";
import { pathStore } from "../host/path-store.ts";
import { Random } from "../random.ts";
import { Requests } from "./requests.ts";

export const TEMPERS = ["sync", "async", "misbehaving"] as const;
export type Temper = (typeof TEMPERS)[number];

export const noCounts = () => ({ requests: 0, damaged: 0, succeeded: 0, reported: 0, poolFull: 0 });
export type Counts = ReturnType<typeof noCounts>;

const REQUESTS = 300;
/** Nothing here waits for a timer, so a request that is still there after so many idle turns has hung. */
const IDLE_TURNS = 20;

/** Handlers that are held back, to be let go in any order. */
type Held = (() => void)[];

function backendFor(temper: Temper, random: Random, held: Held, faults: string[]): Filesystem {
  const around = ({ request }: { request: object }, next: () => unknown) => {
    const answer = () => (temper === "misbehaving" && random.oneIn(6) ? misbehave(random) : next());
    if (temper === "sync" || random.oneIn(3)) return answer();
    const lent = Object.values(request).find(Buffer.isBuffer);
    const copy = lent && Buffer.from(lent);
    return new Promise<void>((resolve) => held.push(resolve)).then(() => {
      if (copy && !lent.equals(copy)) faults.push("a request's data changed while its handler waited");
      return answer();
    });
  };
  if (random.oneIn(2)) return wrap(memory({ size: 2 ** 22 }), around);
  return fromPaths(wrap(pathStore(), around));
}

/** The decoder either refuses the bytes or accounts for every one of them. */
function decoded(bytes: Buffer, dialect: protocol.Dialect | undefined): protocol.Request | undefined {
  let request: protocol.Request;
  try {
    request = protocol.decodeRequest(bytes, dialect);
  } catch (error) {
    if (error instanceof protocol.ProtocolError) return undefined;
    throw error;
  }
  assert.ok(bytes.equals(protocol.encodeRequest(request, dialect)), `a ${request.operation} changed in a round trip`);
  return request;
}

function initRequest(random: Random): protocol.RequestInput<"INIT"> {
  const body = { major: 7, minor: 45, flags: (random.below(2 ** 30) | (2 ** 30)) >>> 0, flags2: random.below(256) };
  return { operation: "INIT", unique: 2n, body };
}

/** Adds what it did to `counts`. @throws AssertionError if a promise of the dispatcher's is broken. */
export async function fuzzSession(seed: number, temper: Temper, counts: Counts): Promise<void> {
  const random = new Random(seed);
  const requests = new Requests(random);
  const held: Held = [];
  const faults: string[] = [];
  /** The requests that are owed a reply, as far as they can be decoded. */
  const due = new Map<bigint, protocol.RequestInput | undefined>();
  let dialect: protocol.Dialect | undefined;

  const dispatcher = new Dispatcher(backendFor(temper, random, held, faults), {
    maxWrite: 65_536,
    poolSize: 0,
    writebackCache: random.oneIn(2),
    onError: () => counts.reported++,
  });

  function onReply(bytes: Buffer): boolean {
    const { unique, error, len } = new OutHeader(bytes);
    const request = due.get(unique);
    assert.ok(due.delete(unique), `request ${unique} got a reply that was not due`);
    assert.ok(len === bytes.length && error <= 0 && error > -512, `the reply to ${unique} has a bad header`);
    if (error === 0) counts.succeeded++;
    if (!request) return true;
    const reply = protocol.decodeReply(bytes, request, dialect);
    if (request.operation === "INIT" && reply.operation === "INIT" && reply.errno === undefined) {
      dialect = protocol.dialectOf(request, reply);
      return true;
    }
    // The kernel refuses a reply whose caller has gone.
    if (random.oneIn(30)) return false;
    requests.learn(request, reply);
    return true;
  }

  const transport = new LoopbackTransport(dispatcher, (reply) => {
    try {
      return onReply(copyOfReply(reply));
    } catch (error) {
      // The dispatcher would take it for a failed write.
      faults.push(String(error));
      return true;
    }
  });

  function submit(bytes: Buffer): void {
    const request = decoded(bytes, dialect);
    const header = bytes.length >= InHeader.baseSize && new InHeader(bytes);
    if (header && (requestInfo(header.opcode)?.answered ?? true)) due.set(header.unique, request);
    transport.submit(bytes);
    counts.requests++;
    if (transport.pool.full) counts.poolFull++;
  }

  async function settle(isDone: () => boolean): Promise<void> {
    for (let idle = 0; idle < IDLE_TURNS && !isDone(); idle = held.length > 0 ? 0 : idle + 1) {
      for (const letGo of held.splice(0)) letGo();
      await turn();
    }
  }

  submit(protocol.encodeRequest(initRequest(random)));
  await dispatcher.ready;
  const patience = random.pick([2, 8, 60]);
  for (let index = 2; index <= REQUESTS; index++) {
    const bytes = protocol.encodeRequest(requests.next(2n * BigInt(index)), dialect);
    const damaged = random.oneIn(5);
    if (damaged) counts.damaged++;
    submit(damaged ? requests.damage(bytes) : bytes);
    if (!random.oneIn(patience)) continue;
    while (held.length > 0 && !random.oneIn(4 * patience)) held.splice(random.below(held.length), 1)[0]?.();
    await turn();
  }

  const left = () => ({
    due: due.size,
    pending: dispatcher.stats().pending,
    queued: transport.queued,
    buffers: transport.pool.held,
  });
  await settle(() => Object.values(left()).every((count) => count === 0));
  assert.deepEqual(left(), { due: 0, pending: 0, queued: 0, buffers: 0 });
  let closed = false;
  dispatcher.close().then(() => {
    closed = true;
  });
  await settle(() => closed);
  assert.deepEqual({ closed, handles: dispatcher.stats().handles, faults }, { closed: true, handles: 0, faults: [] });
}
