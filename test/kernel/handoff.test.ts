import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { memory } from "../../src/index.ts";
import { enterIdleClass, mayLeaveIdleClass } from "../../src/sys/scheduler.ts";
import { python } from "../support/clients.ts";
import { describeWith } from "../support/needs.ts";
import { mountingWith, needsTwoCpus, TRANSPORTS } from "./fast-paths.ts";

vi.mock("../../src/sys/scheduler.ts", { spy: true });

const POLICY_FIELD = 38;
const SCHED_OTHER = 0;

/** The scheduling class and the CPUs of a thread, from its `stat` and `status`. */
function placeIn(text) {
  const policy = Number(text.slice(text.indexOf(") ") + 2).split(" ")[POLICY_FIELD]);
  return `${policy} on ${/Cpus_allowed_list:\s*(\S+)/.exec(text)[1]}`;
}

const FILES = ["/proc/thread-self/stat", "/proc/thread-self/status"];
const ownPlace = () => placeIn(FILES.map((file) => readFileSync(file, "latin1")).join(""));
const childPlace = () => placeIn(execFileSync("cat", FILES, { encoding: "latin1" }));

for (const [transport, wanted] of TRANSPORTS) {
  const permitted = mayLeaveIdleClass() ? undefined : "needs the right to raise a thread's priority";

  describeWith([...wanted, needsTwoCpus, permitted], `the handoff over ${transport}`, () => {
    const mount = mountingWith({ transport });

    test("leaves no handler, child or timer in the idle class, or tied to a CPU", async () => {
      const usual = ownPlace();
      const places = new Set();
      let handoffs = 0;
      let checks = 0;
      enterIdleClass.mockClear();
      // Each check comes straight after a reply that was handed off.
      function statfs() {
        if (enterIdleClass.mock.calls.length > handoffs) {
          handoffs = enterIdleClass.mock.calls.length;
          places.add(++checks % 10 === 0 ? childPlace() : ownPlace());
          setImmediate(() => places.add(ownPlace()));
        }
        return { files: checks };
      }
      const { mountpoint } = await mount({ ...memory(), statfs });
      await python(mountpoint, 'while statvfs(".").f_files < 10: pass');
      expect([...places.add(ownPlace())]).toEqual([usual]);
      expect(usual).toMatch(new RegExp(`^${SCHED_OTHER} `));
    });

    test("can be turned off", async () => {
      const { mountpoint } = await mount(memory(), { handoff: false });
      enterIdleClass.mockClear();
      await python(mountpoint, 'for _ in range(2000): statvfs(".")');
      expect(enterIdleClass).not.toHaveBeenCalled();
    });
  });
}
