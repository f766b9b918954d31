// The choice of a way of waiting, on simulated machines with a clock of their own.

import { performance } from "node:perf_hooks";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Waiter } from "../../src/transport/waiting/index.ts";
import { SPIN_IDLE } from "../../src/transport/waiting/spin.ts";
import { LONG } from "../support/needs.ts";

const thread = vi.hoisted(() => ({ preemptions: 0 }));
vi.mock("../../src/sys/process/scheduler.ts", () => ({ timesPreempted: () => thread.preemptions }));

/** Milliseconds for one request, in each way. */
const MACHINES = {
  "the handoff gains 3.5 times": { handoff: 0.0077, spin: 0.027, sleep: 0.03 },
  "the handoff loses a third": { handoff: 0.024, spin: 0.016, sleep: 0.0175 },
  "sleeping is best": { handoff: 0.03, spin: 0.027, sleep: 0.01 },
};
const FORCED = { handoff: { handoff: true, spin: true }, spin: { spin: true }, sleep: { spin: false } };

function seededRandom(seed) {
  return () => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return seed / 2 ** 32;
  };
}

/** Milliseconds that a client works before a request. */
const CLIENTS = {
  "a tight loop": () => () => 0,
  "a program that thinks in phases": (random) => {
    let pace = 0;
    return () => {
      if (random() < 0.003) pace = 0.06 * random();
      return random() < 0.002 ? 3 * random() : pace * random();
    };
  },
};

/** Returns a function that serves requests for some milliseconds, and gives their rate and the share of each way. */
function server(options, client = CLIENTS["a tight loop"], seed = 1) {
  const random = seededRandom(seed);
  const think = client(random);
  let now = 0;
  // A spy would remember every call.
  performance.now = () => now;
  onTestFinished(() => void Reflect.deleteProperty(performance, "now"));
  const turns = options.handoff ? { enter: () => ++thread.preemptions > 0, leave() {} } : undefined;
  const waiter = new Waiter({ ...options, turns });
  return (machine, milliseconds) => {
    const uses = { handoff: 0, spin: 0, sleep: 0 };
    const start = now;
    let requests = 0;
    for (; now - start < milliseconds; requests++) {
      waiter.received(42, now);
      const handedOff = waiter.handoff?.replying() ?? false;
      waiter.handoff?.replied(handedOff, now);
      const thought = think();
      let way = "handoff";
      if (!handedOff) way = waiter.shouldSpin() ? "spin" : "sleep";
      if (way === "spin" && thought < SPIN_IDLE) waiter.hit();
      else if (way === "spin") waiter.missed();
      uses[way]++;
      now += thought + machine[way] * (0.5 + random());
    }
    const { handoff, spin, sleep } = uses;
    return {
      rate: requests / (now - start),
      handoff: handoff / requests,
      spin: spin / requests,
      sleep: sleep / requests,
    };
  };
}

describe.each(Object.entries(MACHINES))("where %s", (_, machine) => {
  test.each(Object.entries(CLIENTS))("%s gets 0.95 of the best forced way, from a fresh start", LONG, (_, client) => {
    for (const seed of [1, 2, 3]) {
      const rate = (options) => server(options, client, seed)(machine, 3000).rate;
      const { handoff, spin, sleep } = FORCED;
      expect(rate({ handoff: "auto" }) / Math.max(...[handoff, spin, sleep].map(rate))).toBeGreaterThan(0.95);
      expect(rate({}) / Math.max(...[spin, sleep].map(rate))).toBeGreaterThan(0.95);
    }
  });

  test.each(Object.entries(FORCED))("%s can still be forced", (way, options) => {
    expect(server(options)(machine, 300)[way]).toBeGreaterThan(0.99);
  });

  test("one option leaves the other to the measurement", () => {
    expect(server({ handoff: "auto", spin: false })(machine, 300).spin).toBe(0);
    expect(server({ handoff: false })(machine, 300).handoff).toBe(0);
  });

  test("a sparse client costs almost no polling, and no handoff", () => {
    const { spin, handoff } = server({ handoff: "auto" }, () => () => 5)(machine, 60_000);
    expect(spin).toBeLessThan(0.01);
    expect(handoff).toBe(0);
  });
});

test("the choice follows a machine that changes, however long it has stood", () => {
  const serve = server({ handoff: "auto" });
  const [gains, loses, sleeps] = Object.values(MACHINES);
  for (const [machine, way] of [
    [loses, "spin"],
    [gains, "handoff"],
    [sleeps, "sleep"],
  ]) {
    serve(machine, 3000);
    expect(serve(machine, 5000)[way]).toBeGreaterThan(0.95);
  }
});
