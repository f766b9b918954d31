import { InitFlag } from "../../../protocol/constants.ts";
import type { Agreement } from "../../dispatch/connection/index.ts";
import { Dispatcher } from "../../dispatch/dispatcher.ts";
import { type MountStats, type Observer, safeReporter } from "../../dispatch/observers/index.ts";
import type { DispatcherOptions } from "../../dispatch/session.ts";
import { formToServe } from "../../filesystem/cached-form.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { handlersOf } from "../../filesystem/handlers.ts";
import type { Notify } from "../../filesystem/notify.ts";
import type { MountOptions } from "../../options/index.ts";
import { hasFatalSignal } from "../../sys/process/signals.ts";
import { DeviceTransport } from "../../transport/device.ts";
import { notificationsTo } from "../../transport/notifications.ts";
import { WatchedTurns } from "../../transport/waiting/index.ts";
import { OwnProcessGuard, watchForDeadlock } from "../guards/index.ts";
import type { FastPaths, Place, WhileDying } from "./fast-paths.ts";
import type { Serving } from "./mounted.ts";

/** Answers the requests on a mounted descriptor, on this thread or elsewhere. */
export interface Server extends Serving {
  readonly notify: Notify;
  /** Resolves once INIT is answered. `onEnd` gets the errno if the connection ends before `disconnect`. */
  start(device: number, onEnd: (error: number) => void): Promise<unknown>;
  stats(): MountStats;
}

async function observersFor({ debug, record, recordContents = true, onError }: MountOptions): Promise<Observer[]> {
  const observers: Observer[] = [];
  if (debug) {
    const { DebugLog } = await import("./debug-log.ts");
    observers.push(new DebugLog(debug === true ? console.error : debug));
  }
  if (record !== undefined) {
    const { startRecorder } = await import("../../recording/index.ts");
    const report = safeReporter(onError);
    observers.push(
      startRecorder({ file: record, contents: recordContents, onError: (error) => report(error, "recording") }),
    );
  }
  return observers;
}

/** Loaded only when wanted, since it costs start-up time. */
async function fastPathsFor(options: MountOptions, { role, whileDying }: Variant): Promise<FastPaths | undefined> {
  if (options.transport !== "uring" && !options.passthrough) return undefined;
  return new (await import("./fast-paths.ts")).FastPaths(options, role, whileDying);
}

/** What sets a server apart from the only one of its mount. */
export interface Variant {
  readonly role?: Place | undefined;
  readonly whileDying?: WhileDying | undefined;
  readonly makeDispatcher?: ((options: DispatcherOptions) => Dispatcher) | undefined;
}

export interface LocalServer extends Server {
  readonly dispatcher: Dispatcher;
  /** Given an agreement, it joins a connection whose INIT was answered elsewhere. */
  start(device: number, onEnd: (error: number) => void, agreed?: Agreement): Promise<Agreement>;
  /** Leaves further requests to a successor, and goes on answering those that it has. */
  stopReading(): void;
}

/** @throws TypeError if `filesystem` is not one. */
export async function serverOnThisThread(
  filesystem: Filesystem,
  options: MountOptions,
  variant: Variant = {},
): Promise<LocalServer> {
  const { role, makeDispatcher } = variant;
  // Refuse a wrong argument before anything is opened.
  handlersOf(filesystem);
  const ownProcess = new OwnProcessGuard(options.transport === "uring");
  const observers = await observersFor(options);
  const fastPaths = await fastPathsFor(options, variant);
  const capabilities = (options.idmap ? InitFlag.ALLOW_IDMAP : 0n) | (fastPaths?.capabilities ?? 0n);
  const dispatcherOptions = { ...options, ownProcess, observers, capabilities };
  const dispatcher =
    makeDispatcher?.(dispatcherOptions) ?? new Dispatcher(formToServe(filesystem, options), dispatcherOptions);
  const { session } = dispatcher;
  let transport: DeviceTransport | undefined;
  let stopWatchdog: (() => void) | undefined;
  let turns: WatchedTurns | undefined;
  let connected = true;
  return {
    dispatcher,
    notify: session.notifier.api,
    stats: () => dispatcher.stats(),

    async start(device, onEnd, agreed) {
      if (options.handoff) turns = WatchedTurns.ifPermitted((reason) => role?.index || session.fallBack(reason));
      const waiting = { spin: options.spin, handoff: options.handoff, turns };
      const readDevice = () => new DeviceTransport(device, dispatcher, waiting, onEnd);
      ownProcess.device = device;
      ownProcess.pending = session.pending;
      session.pending.isDying = hasFatalSignal;
      session.notifier.sink = notificationsTo(device);
      if (!agreed) transport = readDevice();
      await (agreed ? dispatcher.adopt(agreed) : dispatcher.ready);
      const agreement = session.agreement as Agreement;
      if (!connected) return agreement;
      if (fastPaths?.start(device, dispatcher, agreement, waiting)) {
        transport?.stopPolling();
      } else {
        transport ??= readDevice();
        if (options.watchdog !== false && !role) stopWatchdog = watchForDeadlock(device, dispatcher, transport);
      }
      return agreement;
    },

    stopReading: () => transport?.stopReading(),

    disconnect() {
      connected = false;
      stopWatchdog?.();
      stopWatchdog = undefined;
      session.notifier.close();
      transport?.close();
      fastPaths?.close();
      turns?.close();
      for (const observer of observers.splice(0)) observer.close?.();
    },

    async finish() {
      await Promise.all([dispatcher.close(), ownProcess.stop()]);
    },
  };
}
