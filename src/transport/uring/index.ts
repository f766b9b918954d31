import { readFileSync } from "node:fs";

export { UringTransport } from "./transport.ts";

/** The kernel makes a queue for each CPU that the machine could ever have. */
export function queueCount(): number {
  try {
    const ranges = readFileSync("/sys/devices/system/cpu/possible", "latin1").trim().split(",");
    return ranges.reduce((count, range) => {
      const [first = 0, last = first] = range.split("-").map(Number);
      return count + last - first + 1;
    }, 0);
  } catch {
    // A guess that is too low would leave programs waiting for the other queues for ever.
    throw new Error("/sys/devices/system/cpu/possible cannot be read");
  }
}
