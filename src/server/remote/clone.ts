import { openDevice } from "../../mount/device.ts";
import { cloneDevice } from "../../transport/device-control.ts";

/** A new open file on the same connection, or undefined where /dev/fuse cannot be opened. */
export function cloneOf(device: number): number | undefined {
  try {
    return cloneDevice(openDevice(), device);
  } catch {
    return undefined;
  }
}
