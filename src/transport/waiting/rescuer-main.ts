// In the idle class, a thread on a busy CPU can wait seconds to run, so it cannot be left to leave that class by itself.
import { workerData } from "node:worker_threads";
import { hasUsualPolicy, leaveIdleClass } from "../../sys/process/scheduler.ts";
import { Rescuer, type RescuerSetup, Word } from "./idle-turns.ts";

const LOOK_MILLISECONDS = 4;

const { tid, words } = workerData as RescuerSetup;

// The first call loads the FFI library, which a rescue has no time for.
hasUsualPolicy();
Atomics.store(words, Word.rescuer, Rescuer.watching);

for (;;) {
  const count = Atomics.load(words, Word.count);
  Atomics.wait(words, Word.rescuer, Rescuer.watching, LOOK_MILLISECONDS);
  if (Atomics.load(words, Word.count) !== count) continue;
  if (count & 1) {
    leaveIdleClass(tid, Atomics.load(words, Word.policy));
  } else {
    // Said before the last look, so that a turn which starts now either is seen or wakes this thread.
    Atomics.store(words, Word.rescuer, Rescuer.asleep);
    if (Atomics.load(words, Word.count) === count) Atomics.wait(words, Word.rescuer, Rescuer.asleep);
    Atomics.store(words, Word.rescuer, Rescuer.watching);
  }
}
