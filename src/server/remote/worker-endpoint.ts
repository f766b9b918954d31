import { closeSync } from "node:fs";
import { MessageChannel, receiveMessageOnPort } from "node:worker_threads";
import type { MountStats } from "../../dispatch/observers/index.ts";
import { duplicate } from "../../sys/descriptors.ts";
import { sharedWord, startWorker } from "../../sys/workers.ts";
import type { WorkerData } from "./messages.ts";
import type { Endpoint, Exit } from "./remote-server.ts";

/** A worker that is busy for longer gives the figures that it gave last. */
const STATS_MILLISECONDS = 1000;

/** Starts a worker thread to serve in. `backend` names it in messages. */
export function workerEndpoint(backend: string): Endpoint {
  const { port1: statsPort, port2 } = new MessageChannel();
  const workerData: WorkerData = { statsPort: port2, statsReady: sharedWord(), disconnected: sharedWord() };
  const worker = startWorker("./worker-main", import.meta.url, { workerData, transferList: [port2] });
  // The worker has descriptors of its own, as it may go on using them for a moment after the mount's is closed.
  const shared: number[] = [];
  const closeShared = () => {
    for (const fd of shared.splice(0)) closeSync(fd);
  };
  const exited = new Promise<Exit>((resolve) => {
    let cause: Error | undefined;
    worker.on("error", (error) => {
      cause = error;
    });
    worker.on("exit", (status) => {
      closeShared();
      statsPort.close();
      resolve({ cause: cause ?? new Error(`the worker for ${backend} exited with status ${status}`) });
    });
  });
  return {
    name: "the worker",
    exited,
    listen: (listener) => void worker.on("message", listener),
    post: (message) => worker.postMessage(message),
    kill: () => void worker.terminate(),

    share(descriptors) {
      shared.push(...descriptors.map((fd) => duplicate(fd)));
      return shared;
    },

    disconnecting(stopped) {
      Atomics.store(workerData.disconnected, 0, 1);
      stopped.then(closeShared);
    },

    stats() {
      Atomics.store(workerData.statsReady, 0, 0);
      statsPort.postMessage(null);
      Atomics.wait(workerData.statsReady, 0, 0, STATS_MILLISECONDS);
      let stats: MountStats | undefined;
      for (let reply = receiveMessageOnPort(statsPort); reply; reply = receiveMessageOnPort(statsPort))
        stats = reply.message;
      return stats;
    },
  };
}
