// Answering on a device without a dispatcher, when the server is stuck, dying or dead.
import { readSync, writeSync } from "node:fs";
import { NotifyCode } from "../../protocol/constants.ts";
import { Errno } from "../../protocol/errno.ts";
import { InHeader, OutHeader } from "../../protocol/layouts/connection.ts";
import { requestCapacity } from "../dispatch/messages/index.ts";
import { errnoOf } from "../filesystem/errors.ts";
import { MAX_WRITE } from "../options/index.ts";

const REFUSE_MILLISECONDS = 5;

let request: Buffer | undefined;

function sendHeader(device: number, unique: bigint, error: number): void {
  const header = Object.assign(new OutHeader(), { len: OutHeader.baseSize, error, unique });
  try {
    writeSync(device, OutHeader.raw(header));
  } catch {
    // The request needed no reply, the connection is over, or this kernel cannot resend.
  }
}

export function failRequest(device: number, unique: bigint, error: number): void {
  sendHeader(device, unique, -error);
}

/** Has the kernel queue again every request that was read and not answered. Nobody may be reading meanwhile. */
export function resendRequests(device: number): void {
  sendHeader(device, 0n, NotifyCode.RESEND);
}

/** Fails the requests in the queue with ENOTCONN. Returns false once the connection is over. */
export function failQueuedRequests(device: number): boolean {
  request ??= Buffer.alloc(requestCapacity(MAX_WRITE));
  try {
    while (readSync(device, request) > 0) failRequest(device, new InHeader(request).unique, Errno.ENOTCONN);
    return false;
  } catch (error) {
    return errnoOf(error) === Errno.EAGAIN;
  }
}

/** Fails every unanswered request, and each new one until the function that it returns is called. */
export function refuseRequests(device: number): () => void {
  resendRequests(device);
  const timer = setInterval(() => failQueuedRequests(device) || clearInterval(timer), REFUSE_MILLISECONDS);
  return () => clearInterval(timer);
}
