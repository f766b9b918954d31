import { writeSync } from "node:fs";
import { encodeNotification } from "../../../protocol/codec.ts";
import { ROOT_ID } from "../../../protocol/constants.ts";
import { newRetrievalId } from "../../dispatch/retrieval-id.ts";
import { onCpu } from "../../sys/scheduler.ts";

/**
 * Makes the kernel look at a queue's backlog. Requests that found no free entry wait there until an entry is committed;
 * a new entry does not fetch them. So this provokes a request that can be committed at once: the answer to an empty
 * retrieve, which the kernel puts in the queue of the CPU that asked.
 */
export function nudge(device: number, queue: number): void {
  const message = encodeNotification({
    notification: "RETRIEVE",
    body: { notify_unique: newRetrievalId(), nodeid: ROOT_ID },
  });
  try {
    onCpu(queue, () => writeSync(device, message));
  } catch {
    // The connection is over, and the backlog with it.
  }
}
