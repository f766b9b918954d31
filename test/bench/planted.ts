// A memory or mirror filesystem with the fault that `-o fault=NAME` names. It is also run as JavaScript.
import { setTimeout as sleep } from "node:timers/promises";
import { errno, memory, mirror, wrap } from "fusewire";

let calls = 0;
const later = (after) => ++calls > after;

const FAULTS = {
  slow: (_, next) => Promise.resolve().then(() => next()),
  "read-fails": ({ operation }, next) => {
    if (operation === "read" && later(3)) throw errno("EIO");
    return next();
  },
  "read-zeros": ({ operation, request }, next) => (operation === "read" ? Buffer.alloc(request.size) : next()),
  // The first 64 writes fill the file, before anything is timed.
  "drops-writes": ({ operation, request }, next) => (operation === "write" && later(64) ? request.data.length : next()),
  "flips-a-byte": ({ operation, request }, next) => {
    if (operation !== "write") return next();
    const data = Buffer.from(request.data);
    data[100] ^= 1;
    return next({ ...request, data });
  },
  "keeps-data": ({ operation }, next) => (operation === "open" ? { keepCache: true } : next()),
  "keeps-names": ({ operation }, next) => (operation === "unlink" || operation === "rmdir" ? undefined : next()),
  "lists-nothing": ({ operation }, next) => (operation === "readdir" ? [] : next()),
  "caches-and-drops": (call, next) =>
    call.operation === "opendir" ? { keepCache: true } : FAULTS["drops-writes"](call, next),
  "refuses-writes": ({ operation }, next) => {
    if (operation === "write") throw errno("ENOSYS");
    return next();
  },
  dies: ({ operation }, next) => (operation === "getattr" && later(20) ? process.kill(process.pid, "SIGKILL") : next()),
  hangs: ({ operation, request }, next) =>
    operation === "read" ? sleep(60_000, undefined, { signal: request.caller.signal }) : next(),
};

export default function planted({ fault, source }) {
  calls = 0;
  if (fault === "refuses-writes") console.log("a backend's own output");
  // Without attributes in listings, each name takes a lookup.
  if (fault === "keeps-data") return wrap({ open() {}, ...memory(), readdirplus: undefined }, FAULTS[fault]);
  return wrap(source ? mirror(source) : { opendir() {}, ...memory() }, FAULTS[fault]);
}
