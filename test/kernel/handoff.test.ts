import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { memory, mountInWorker } from "../../src/index.ts";
import { enterIdleClass, idlePolicy } from "../../src/sys/process/scheduler.ts";
import { WatchedTurns } from "../../src/transport/waiting/idle-turns.ts";
import { python } from "../support/clients.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs, testWith } from "../support/needs.ts";
import { mountingWith, needsTwoCpus, TRANSPORTS } from "./fast-paths.ts";

vi.mock("../../src/sys/process/scheduler.ts", { spy: true });
vi.mock("../../src/transport/waiting/idle-turns.ts", { spy: true });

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
  const permitted = idlePolicy() ? undefined : "needs the right to raise a thread's priority";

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
      const { mountpoint } = await mount({ ...memory(), statfs }, { handoff: true });
      await python(mountpoint, 'while statvfs(".").f_files < 10: pass');
      expect([...places.add(ownPlace())]).toEqual([usual]);
      expect(usual).toMatch(new RegExp(`^${SCHED_OTHER} `));
    });

    test('is tried by "auto"', async () => {
      enterIdleClass.mockClear();
      const statfs = () => ({ files: enterIdleClass.mock.calls.length });
      const { mountpoint } = await mount({ ...memory(), statfs }, { handoff: "auto" });
      await python(mountpoint, 'while statvfs(".").f_files == 0: pass');
      expect(enterIdleClass).toHaveBeenCalled();
    });

    test("is off unless it is asked for", async () => {
      vi.clearAllMocks();
      const { mountpoint } = await mount(memory());
      await python(mountpoint, 'for _ in range(2000): statvfs(".")');
      expect(enterIdleClass).not.toHaveBeenCalled();
      expect(WatchedTurns.ifPermitted).not.toHaveBeenCalled();
    });
  });
}

const usualLimit = /^Max nice priority +0 /m.test(readFileSync("/proc/self/limits", "latin1"));

testWith(
  [needs.mounts(), usualLimit ? undefined : "needs the usual RLIMIT_NICE"],
  "a worker does without the handoff, since the main thread may drop root at any moment",
  async () => {
    const onError = vi.fn();
    const options = { handoff: true, unmountOnSignal: false, onError };
    await (await mountInWorker("memory", scratchDirectory(), options)).unmount();
    expect(onError.mock.calls).toMatchObject([[{ message: expect.stringContaining("ulimit -e 20") }, "notice"]]);
  },
);
