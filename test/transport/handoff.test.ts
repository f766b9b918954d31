import { performance } from "node:perf_hooks";
import { expect, onTestFinished, test, vi } from "vitest";
import { Handoff } from "../../src/transport/waiting/handoff.ts";

const thread = vi.hoisted(() => ({ preemptions: 0 }));
vi.mock("../../src/sys/process/scheduler.ts", () => ({ timesPreempted: () => thread.preemptions }));

/** Returns the function that serves one request of a lone client, and says whether its reply was handed off. */
function busyClient() {
  const handoff = new Handoff({ enter: () => ++thread.preemptions > 0, leave() {} });
  let now = 0;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  const serve = ({ handler = 0.01, write = 0.01 } = {}) => {
    handoff.received(42, now, undefined, true);
    now += handler;
    const handedOff = handoff.replying();
    now += write;
    handoff.replied(handedOff, now);
    return handedOff;
  };
  for (let request = 0; request < 20; request++) serve();
  return serve;
}

test("time that the server itself takes does not pause the handoff", () => {
  const serve = busyClient();
  expect([serve({ handler: 30 }), serve({ handler: 30 }), serve()]).toEqual([true, true, true]);
});

test("being kept from the CPU twice does", () => {
  const serve = busyClient();
  expect([serve({ write: 30 }), serve({ write: 30 }), serve()]).toEqual([true, true, false]);
});
