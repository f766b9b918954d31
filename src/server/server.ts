import { InitFlag } from "../../protocol/constants.ts";
import { Dispatcher } from "../dispatch/dispatcher.ts";
import { safeReporter } from "../dispatch/error-report.ts";
import type { Observer } from "../dispatch/observer.ts";
import type { Stats } from "../dispatch/statistics.ts";
import type { Filesystem } from "../filesystem/filesystem.ts";
import type { Notify } from "../filesystem/notify.ts";
import { DeviceTransport } from "../transport/device.ts";
import { notificationsTo } from "../transport/notifications.ts";
import type { Serving } from "./mounted.ts";
import type { MountOptions } from "./options.ts";
import { OwnProcessGuard } from "./own-process.ts";

/** Answers the requests on a mounted descriptor, on this thread or elsewhere. */
export interface Server extends Serving {
  readonly notify: Notify;
  /** Resolves once INIT is answered. `onEnd` gets the errno if the connection ends before `disconnect`. */
  start(device: number, onEnd: (error: number) => void): Promise<void>;
  stats(): Stats;
}

async function observersFor({ debug, record, recordContents = true, onError }: MountOptions): Promise<Observer[]> {
  const observers: Observer[] = [];
  if (debug) {
    const { DebugLog } = await import("./debug-log.ts");
    observers.push(new DebugLog(debug === true ? console.error : debug));
  }
  if (record !== undefined) {
    const { startRecorder } = await import("../trace/recorder.ts");
    const report = safeReporter(onError);
    observers.push(
      startRecorder({ file: record, contents: recordContents, onError: (error) => report(error, "recording") }),
    );
  }
  return observers;
}

/** @throws TypeError if `filesystem` is not one. */
export async function serverOnThisThread(filesystem: Filesystem, options: MountOptions): Promise<Server> {
  const ownProcess = new OwnProcessGuard();
  const capabilities = "idmap" in options && options.idmap ? InitFlag.ALLOW_IDMAP : 0n;
  const observers = await observersFor(options);
  const dispatcher = new Dispatcher(filesystem, { ...options, ownProcess, observers, capabilities });
  const { notifier } = dispatcher.session;
  let transport: DeviceTransport | undefined;
  return {
    notify: notifier.api,
    stats: () => dispatcher.stats(),

    async start(device, onEnd) {
      ownProcess.device = device;
      notifier.sink = notificationsTo(device);
      transport = new DeviceTransport(device, dispatcher, options, onEnd);
      await dispatcher.ready;
    },

    disconnect() {
      notifier.close();
      transport?.close();
      for (const observer of observers.splice(0)) observer.close?.();
    },

    async finish() {
      await Promise.all([dispatcher.close(), ownProcess.stop()]);
    },
  };
}
