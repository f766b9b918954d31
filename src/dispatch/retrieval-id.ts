import { threadId } from "node:worker_threads";

// The kernel's answer carries the id as its own, which io_uring needs to be even and unlike that of any other request.
let last = (1n << 62n) | (BigInt(threadId) << 40n);

/** An id for a RETRIEVE notification that no other thread uses. */
export function newRetrievalId(): bigint {
  last += 2n;
  return last;
}
