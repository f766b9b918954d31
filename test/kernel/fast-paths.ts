// Mounts on which a fast path must really be in use.
import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { expect, onTestFinished } from "vitest";
import { NOTICE } from "../../src/dispatch/observers/error-report.ts";
import { needsPython } from "../support/clients.ts";
import { mountForTest } from "../support/mounts.ts";
import { LONG, needs } from "../support/needs.ts";
import { PROJECT, start } from "../support/processes.ts";

const URING_SWITCH = "/sys/module/fuse/parameters/enable_uring";

function uringIsOff() {
  try {
    return readFileSync(URING_SWITCH, "utf8").trim() === "Y" ? undefined : `${URING_SWITCH} is off`;
  } catch {
    return "this kernel has no FUSE over io_uring";
  }
}

export const needsUring = [...needsPython, uringIsOff()];
export const needsPassthrough = [...needsPython, needs.root()];
export const needsTwoCpus = availableParallelism() > 1 ? undefined : "needs two CPUs";

/** Each transport, with what it needs, and the options that leave a large suite's second run to the long tests. */
export const TRANSPORTS = [
  ["device", needsPython, {}],
  ["uring", needsUring, LONG],
];

/** An `onError` that fails the test if a fast path falls back, and passes the other reports on. */
export function refusingFallbacks(onError = (error) => console.error(error)) {
  const notices = [];
  onTestFinished(() => expect(notices).toEqual([]));
  return (error, operation) => (operation === NOTICE ? notices.push(error.message) : onError(error, operation));
}

/** Gives a `mountForTest` that adds these options, and fails the test on a fallback. */
export const mountingWith =
  (fixed) =>
  (filesystem, options = {}) =>
    mountForTest(filesystem, { ...fixed, ...options, onError: refusingFallbacks(options.onError) });

/** As `python`, for a client that is watched while it runs. */
export const startPython = (directory, script, ...args) =>
  start("python3", ["-IS", `${PROJECT}test/support/client.py`, script, directory, ...args]);
