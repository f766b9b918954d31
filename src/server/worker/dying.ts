// The owner holds the device too, so the connection outlives a worker. If the owner is in a synchronous call on the
// mount, it can never learn of the death unless that call is answered.
import { readSync, writeSync } from "node:fs";
import { NotifyCode } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import { InHeader, OutHeader } from "../../../protocol/layouts/connection.ts";
import { requestCapacity } from "../../dispatch/pool.ts";
import { MAX_WRITE } from "../../dispatch/settings.ts";
import { errnoOf } from "../../filesystem/errors.ts";

const POLL_MILLISECONDS = 5;

function sendHeader(device: number, unique: bigint, error: number): void {
  const header = Object.assign(new OutHeader(), { len: OutHeader.baseSize, error, unique });
  try {
    writeSync(device, OutHeader.raw(header));
  } catch {
    // The request needed no reply, or this kernel cannot resend.
  }
}

/** Fails every request, those already read included, until the flag is set or the connection ends. */
export function failRequestsUntil(flag: Int32Array, device: number): void {
  if (Atomics.load(flag, 0) !== 0) return;
  const request = Buffer.alloc(requestCapacity(MAX_WRITE));
  sendHeader(device, 0n, NotifyCode.RESEND);
  for (;;) {
    try {
      readSync(device, request);
      sendHeader(device, new InHeader(request).unique, -Errno.ENOTCONN);
    } catch (error) {
      // Stop only when none waits: a request may hold up a notification, which the worker's end waits for.
      if (errnoOf(error) !== Errno.EAGAIN || Atomics.wait(flag, 0, 0, POLL_MILLISECONDS) !== "timed-out") return;
    }
  }
}
