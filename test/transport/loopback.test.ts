import fc from "fast-check";
import { expect, test } from "vitest";
import { connect, connectAndOpen, deferred, turn } from "../support/loopback-kernel.ts";

const SMALL_POOL = { maxWrite: 65536, poolSize: 512 * 1024 };
const write = (kernel, offset, data) => kernel.send("WRITE", 2, { body: { fh: 1, offset }, data });

test("a write's data is the pool's memory, and a read's reply is the handler's", () => {
  const parts = [Buffer.from("ab"), Buffer.from("c")];
  const seen = {};
  const kernel = connectAndOpen({ write: ({ data }) => void Object.assign(seen, { data }), read: () => parts });
  write(kernel, 0, Buffer.from("abc"));
  expect(seen.data.buffer).toBe(kernel.transport.pool.region.bytes.buffer);
  kernel.onReply = ({ payload }) => Object.assign(seen, { payload });
  kernel.send("READ", 2, { body: { fh: 1, size: 3 } });
  expect(seen.payload.map((part, index) => part === parts[index])).toEqual([true, true]);
});

test("a lent buffer is lent again only after its reply", async () => {
  const lent = [];
  const kernel = connectAndOpen({ read: async ({ allocate }) => lent[lent.push(allocate()) - 1] });
  const read = () => kernel.send("READ", 2, { body: { fh: 1, size: 100 } });
  read();
  read();
  await turn();
  read();
  expect(new Set(lent.slice(0, 2).map(({ buffer }) => buffer)).size).toBe(2);
  expect(new Set(lent.map(({ buffer }) => buffer)).size).toBe(2);
});

test("a full pool pushes back, and recovers in order", async () => {
  const gate = deferred();
  const kernel = connectAndOpen({ write: () => gate.promise }, SMALL_POOL);
  const writes = Array.from({ length: 50 }, (_, index) => write(kernel, index, Buffer.alloc(65536)));
  const { pool } = kernel.transport;
  expect([pool.full, pool.held, kernel.transport.queued]).toEqual([true, 4, 46]);
  gate.resolve();
  await turn();
  expect(kernel.answered.slice(4)).toEqual(writes.map(({ request }) => request.unique));
  expect([pool.full, pool.held, kernel.transport.queued]).toEqual([false, 0, 0]);
});

test("held payloads stay intact and within the bound, whatever the order", async () => {
  const step = fc.record({
    size: fc.oneof(fc.nat(200), fc.nat(65536)),
    holds: fc.boolean(),
    frees: fc.option(fc.nat(), { freq: 2 }),
  });
  const property = fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 120, size: "max" }), async (steps) => {
    const gates = [];
    const slabs = new Set();
    const payload = (index) => Buffer.alloc(steps[index].size, index + 1);
    const handler = ({ offset, data }) => {
      slabs.add(data.buffer);
      const check = () => expect(data.equals(payload(offset))).toBe(true);
      return steps[offset].holds
        ? new Promise((resolve) => gates.push(resolve)).then(check).then(() => {})
        : void check();
    };
    const kernel = connectAndOpen({ write: handler }, SMALL_POOL);
    const free = (choice) => gates.splice(choice % gates.length, 1)[0]?.() ?? turn();
    const writes = [];
    for (const [index, { frees }] of steps.entries()) {
      writes.push(write(kernel, index, payload(index)));
      if (frees !== null) await free(frees);
    }
    while (gates.length > 0) await free(7);
    expect(writes.map(({ status }) => status)).toEqual(steps.map(() => "ok"));
    expect([...slabs].reduce((sum, slab) => sum + slab.byteLength, 0)).toBeLessThanOrEqual(SMALL_POOL.poolSize);
    expect(kernel.transport.pool.held).toBe(0);
  });
  await fc.assert(property, { seed: 12, numRuns: 40 });
});

test("a request sent from a handler waits its turn", () => {
  const seen = [];
  const kernel = connectAndOpen({
    write({ offset, data }) {
      if (offset === 0) write(kernel, 1, Buffer.from("inner"));
      seen.push(String(data));
    },
  });
  write(kernel, 0, Buffer.from("outer"));
  expect(seen).toEqual(["outer", "inner"]);
});

test("a request larger than any kernel's is refused", () => {
  expect(() => connect({}, SMALL_POOL).transport.submit(Buffer.alloc(69633))).toThrow("over the limit of 69632");
});
