// What a serving thread and its watchdog share.
import type { MessagePort } from "node:worker_threads";

/** How often the serving thread shows that its event loop turns. */
export const BEAT_MILLISECONDS = 200;

export interface WatchdogSetup {
  /** The serving thread, as requests name it and as /proc does. */
  readonly tid: number;
  readonly procPath: string;
  readonly heartbeat: Int32Array;
}

/** The watchdog uses a device only while it holds `DeviceUse.inUse`, so that it is never closed under it. */
export const DeviceUse = { idle: 0, inUse: 1, closed: 2 } as const;

export interface WatchedMount {
  readonly device: number;
  readonly use: Int32Array;
  /** Takes the requests that the watchdog read and left alone back to the serving thread. */
  readonly port: MessagePort;
}
