import { isMainThread, parentPort, workerData } from "node:worker_threads";
import { Errno } from "../../../protocol/errno.ts";
import type { FromServer, WorkerData } from "../remote/messages.ts";

const POLL_MILLISECONDS = 5;

/**
 * If this worker dies, has it fail requests until its owner has begun to end the mount. An owner that is in a
 * synchronous call on the mount could otherwise never learn of the death. Returns the function that cancels this.
 */
export function failWhileDying(failRequests: () => void, thenClose: () => void): () => void {
  const listener = () => {
    const disconnected = (workerData as Partial<WorkerData> | null | undefined)?.disconnected;
    // A program's own worker has no owner to wait for.
    if (disconnected instanceof Int32Array) {
      parentPort?.postMessage({ kind: "end", errno: Errno.ECONNABORTED } satisfies FromServer);
      do failRequests();
      while (Atomics.wait(disconnected, 0, 0, POLL_MILLISECONDS) === "timed-out");
    }
    thenClose();
  };
  if (!isMainThread) process.prependListener("exit", listener);
  return () => process.off("exit", listener);
}
