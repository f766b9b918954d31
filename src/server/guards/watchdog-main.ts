// The watchdog thread. While the serving thread stands still it reads the device, fails the requests that the serving
// thread is itself waiting for, and hands back the rest.
import { readSync, writeSync } from "node:fs";
import { parentPort, workerData } from "node:worker_threads";
import { Errno } from "../../../protocol/errno.ts";
import { InHeader } from "../../../protocol/layouts/connection.ts";
import { requestInfo } from "../../../protocol/messages.ts";
import { requestCapacity } from "../../dispatch/messages/index.ts";
import { MAX_WRITE } from "../../options/index.ts";
import { failRequest } from "../../transport/last-resort.ts";
import { awaitedBy } from "./blame.ts";
import { BEAT_MILLISECONDS, DeviceUse, type WatchdogSetup, type WatchedMount } from "./watchdog.ts";

const STALL_MILLISECONDS = 3 * BEAT_MILLISECONDS;
const RESCUE_MILLISECONDS = 5;
const STDERR = 2;
const ADVICE =
  "fusewire: a synchronous call or a spawn made the serving thread wait on its own mount, and failed with EDEADLK " +
  "(errno 35). Serve in a worker with mountInWorker(), or use asynchronous calls.\n";

const { tid, procPath, heartbeat } = workerData as WatchdogSetup;
const mounts = new Set<WatchedMount>();
const advised = new WeakSet<WatchedMount>();
let request: Buffer | undefined;
let lastBeat = -1;
let lastBeatAt = 0;

/** Straight to the terminal, as the error may end the program before its loop turns again. */
function advise(mount: WatchedMount): void {
  if (advised.has(mount)) return;
  advised.add(mount);
  try {
    writeSync(STDERR, ADVICE);
  } catch {
    // Nobody is listening.
  }
}

function readRequest(device: number): Buffer | undefined {
  request ??= Buffer.allocUnsafeSlow(requestCapacity(MAX_WRITE));
  try {
    return request.subarray(0, readSync(device, request));
  } catch {
    return undefined;
  }
}

const isStalled = () => Atomics.load(heartbeat, 0) === lastBeat;

function rescue(mount: WatchedMount): void {
  while (isStalled() && awaitedBy(tid, procPath)) {
    const bytes = readRequest(mount.device);
    if (!bytes) return;
    const { pid, opcode, unique } = new InHeader(bytes);
    // Asked again, since the thread may have moved on to the very call that this request is for.
    if (requestInfo(opcode)?.answered && isStalled() && awaitedBy(tid, procPath)?.(pid)) {
      advise(mount);
      failRequest(mount.device, unique, Errno.EDEADLK);
    } else {
      mount.port.postMessage(new Uint8Array(bytes));
    }
  }
}

function watch(): void {
  if (!isStalled()) {
    lastBeat = Atomics.load(heartbeat, 0);
    lastBeatAt = performance.now();
  }
  const stalled = performance.now() - lastBeatAt >= STALL_MILLISECONDS;
  for (const mount of mounts) {
    if (Atomics.load(mount.use, 0) === DeviceUse.closed) mounts.delete(mount);
    if (!stalled || Atomics.compareExchange(mount.use, 0, DeviceUse.idle, DeviceUse.inUse) !== DeviceUse.idle) continue;
    rescue(mount);
    Atomics.store(mount.use, 0, DeviceUse.idle);
    Atomics.notify(mount.use, 0);
  }
  setTimeout(watch, stalled ? RESCUE_MILLISECONDS : BEAT_MILLISECONDS);
}

parentPort?.on("message", (mount: WatchedMount) => mounts.add(mount));
parentPort?.postMessage("loaded");
watch();
