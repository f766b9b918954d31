// A process of its own, given the server's device as descriptor 3 and its directory in /proc as descriptor 4.
// A killed server closes its files before it lets go of the device. Closing one on its own mount waits for a FLUSH
// reply, beyond the reach of any signal. This process sees the server dying, and fails those requests.
import { readFileSync, readSync, writeSync } from "node:fs";
import { encodeNotification } from "../../protocol/codec.ts";
import { Errno } from "../../protocol/errno.ts";
import { InHeader, OutHeader } from "../../protocol/layouts/connection.ts";
import { requestCapacity } from "../dispatch/pool.ts";
import { MAX_WRITE } from "../dispatch/settings.ts";

const DEVICE = 3;
const SERVER = 4;
const WATCH_MILLISECONDS = 200;
const RESCUE_MILLISECONDS = 5;
const PF_EXITING = 0x4;

/** The server cannot be found as our parent: we are adopted if its main thread ends and another one is stuck. */
function serverIsDying(): boolean {
  const stat = readFileSync(`/proc/self/fd/${SERVER}/stat`, "latin1");
  const flags = Number(stat.slice(stat.lastIndexOf(")") + 2).split(" ")[6]);
  return (flags & PF_EXITING) !== 0;
}

function sendIfWanted(message: Uint8Array): void {
  try {
    writeSync(DEVICE, message);
  } catch {
    // The request needed no reply, or this kernel cannot resend.
  }
}

function failWaitingRequests(request: Buffer): void {
  const reply = new OutHeader();
  reply.len = OutHeader.baseSize;
  reply.error = -Errno.ENOTCONN;
  try {
    while (readSync(DEVICE, request) > 0) {
      reply.unique = new InHeader(request).unique;
      sendIfWanted(OutHeader.raw(reply));
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EAGAIN") process.exit();
  }
}

// The pipe closes when the server is really gone.
process.stdin.on("close", () => process.exit()).resume();

const watch = setInterval(() => {
  if (!serverIsDying()) return;
  clearInterval(watch);
  sendIfWanted(encodeNotification({ notification: "RESEND" }));
  setInterval(failWaitingRequests, RESCUE_MILLISECONDS, Buffer.alloc(requestCapacity(MAX_WRITE)));
}, WATCH_MILLISECONDS);
