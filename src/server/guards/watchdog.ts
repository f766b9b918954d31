import { realpathSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { MessageChannel, type MessagePort, receiveMessageOnPort, type Worker } from "node:worker_threads";
import type { Dispatcher } from "../../dispatch/dispatcher.ts";
import { type Channel, regionOf } from "../../dispatch/messages/index.ts";
import { isBundled, UNBUNDLE } from "../../sys/installation.ts";
import { threadId } from "../../sys/process/threads.ts";
import { sharedWord, startWorker } from "../../sys/workers.ts";

/** How often the serving thread shows that its event loop turns. */
export const BEAT_MILLISECONDS = 200;

export interface WatchdogSetup {
  /** The serving thread, as requests name it and as /proc does. */
  readonly tid: number;
  readonly procPath: string;
  readonly heartbeat: Int32Array;
}

/** The watchdog uses a device only while it holds `DeviceUse.inUse`, so that it is never closed under it. */
export const DeviceUse = { idle: 0, inUse: 1, closed: 2 } as const;

export interface WatchedMount {
  readonly device: number;
  readonly use: Int32Array;
  /** Takes the requests that the watchdog read and left alone back to the serving thread. */
  readonly port: MessagePort;
}

/** A program that mounts again and again keeps one thread. */
const LINGER_MILLISECONDS = 1000;

/** One watchdog serves all of a thread's mounts. */
let watchdog:
  | { readonly worker: Worker; readonly beat: NodeJS.Timeout; mounts: number; idle?: NodeJS.Timeout }
  | undefined;

let loading: Promise<unknown> | undefined;

/** For a worker that is about to be ended: a thread that dies while it loads leaves the files of its modules open. */
export const watchdogLoaded = () => Promise.race([loading, sleep(LINGER_MILLISECONDS, undefined, { ref: false })]);

function startWatchdog(): NonNullable<typeof watchdog> {
  const heartbeat = sharedWord();
  const workerData: WatchdogSetup = { tid: threadId(), procPath: realpathSync("/proc/thread-self"), heartbeat };
  const worker = startWorker("./watchdog-main", import.meta.url, { workerData });
  worker.on("error", (error) => process.emitWarning(`fusewire's watchdog has failed: ${error.message}`));
  loading = new Promise((resolve) => worker.once("message", resolve).once("exit", resolve));
  worker.unref();
  return { worker, beat: setInterval(() => Atomics.add(heartbeat, 0, 1), BEAT_MILLISECONDS).unref(), mounts: 0 };
}

function stopWatchdog(): void {
  clearInterval(watchdog?.beat);
  watchdog?.worker.terminate();
  watchdog = undefined;
}

/**
 * Keeps this thread from freezing when it waits on a mount that it serves. Returns the function that ends the watch,
 * which must be called before the device is closed.
 */
export function watchForDeadlock(device: number, dispatcher: Dispatcher, transport: Channel): () => void {
  if (isBundled(import.meta.url)) {
    dispatcher.session.fallBack(`the deadlock watchdog and the exit guard are off in a bundle. ${UNBUNDLE}`);
    return () => {};
  }
  const { port1: handedBack, port2: port } = new MessageChannel();
  const channel: Channel = { send: (reply) => transport.send(reply), hold: () => () => {} };
  const dispatch = (bytes: Uint8Array) =>
    dispatcher.dispatch(regionOf(Buffer.from(bytes.buffer)), 0, bytes.length, channel);
  handedBack.on("message", dispatch).unref();
  dispatcher.session.catchUp = () => {
    for (let next = receiveMessageOnPort(handedBack); next; next = receiveMessageOnPort(handedBack))
      dispatch(next.message);
  };

  const use = sharedWord();
  watchdog ??= startWatchdog();
  const own = watchdog;
  clearTimeout(own.idle);
  own.mounts++;
  own.worker.postMessage({ device, use, port } satisfies WatchedMount, [port]);

  return () => {
    while (Atomics.compareExchange(use, 0, DeviceUse.idle, DeviceUse.closed) === DeviceUse.inUse)
      Atomics.wait(use, 0, DeviceUse.inUse, 10);
    handedBack.close();
    if (--own.mounts === 0) own.idle = setTimeout(stopWatchdog, LINGER_MILLISECONDS).unref();
  };
}
