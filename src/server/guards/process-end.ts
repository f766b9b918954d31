// Takes this process's mounts down with it, so that none is left dead.
import { constants } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import { isMainThread } from "node:worker_threads";
import { stopCatching } from "../../sys/process/signals.ts";

export interface Departing {
  /** The process is exiting, and cannot wait. */
  closeNow(): void;
  /** A signal is about to end the process. Undefined if the mount does not want to know. */
  readonly shutDown: (() => Promise<void>) | undefined;
}

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const mounts = new Set<Departing>();
/** The signals that we are ceasing to listen for, each with the function that calls that off. */
const leaving = new Map<NodeJS.Signals, () => void>();
let dyingOf: NodeJS.Signals | undefined;

function closeAll(): void {
  for (const mount of mounts) mount.closeNow();
}

function die(signal: NodeJS.Signals): void {
  closeAll();
  leaving.get(signal)?.();
  process.off(signal, onSignal);
  process.kill(process.pid, signal);
  // The first process of a container is immune, and would live on without its mounts.
  if (process.pid === 1 && process.listenerCount(signal) === 0) process.exit(128 + constants.signals[signal]);
}

/**
 * Hides from the other listeners while they run. Some, such as signal-exit's, act only when they are alone: they then
 * stop listening and raise the signal again, and by that time we must be back.
 */
function standAside(signal: NodeJS.Signals): void {
  process.off(signal, onSignal);
  const comeBack = () => {
    process.off("removeListener", whenAlone);
    updateListeners();
  };
  const whenAlone = () => process.listenerCount(signal) === 0 && comeBack();
  process.on("removeListener", whenAlone);
  process.nextTick(comeBack);
}

function onSignal(signal: NodeJS.Signals): void {
  // A program that listens for the signal decides for itself what it means.
  if (process.listenerCount(signal) > 1) {
    standAside(signal);
    return;
  }
  if (dyingOf) {
    die(signal);
    return;
  }
  dyingOf = signal;
  Promise.allSettled([...mounts].map((mount) => mount.shutDown?.())).then(() => die(signal));
}

/**
 * Node drops a signal that it has caught if the last listener goes before the event loop delivers it. So the catching
 * stops first, and the listener stays until the loop has polled once more. A new listener calls that off.
 */
async function stopListening(signal: NodeJS.Signals): Promise<void> {
  if (isMainThread && process.listenerCount(signal) === 1) {
    const catchAgain = stopCatching(signal);
    const onNewListener = (event: string | symbol) => event === signal && callOff();
    const end = () => {
      leaving.delete(signal);
      process.off("newListener", onNewListener);
    };
    const callOff = () => {
      end();
      catchAgain();
    };
    leaving.set(signal, callOff);
    process.on("newListener", onNewListener);
    await nextTurn();
    await nextTurn();
    if (leaving.get(signal) !== callOff) return dyingOf ? undefined : updateListeners();
    end();
  }
  process.off(signal, onSignal);
}

/** Listens at once. Resolves when it has stopped listening for what no mount wants. */
async function updateListeners(): Promise<void> {
  process.off("exit", closeAll);
  if (mounts.size > 0) process.on("exit", closeAll);
  const wantsSignals = [...mounts].some((mount) => mount.shutDown);
  const isHeard = (signal: NodeJS.Signals) => process.listeners(signal).includes(onSignal);
  if (!wantsSignals) {
    await Promise.all(SIGNALS.filter((signal) => isHeard(signal) && !leaving.has(signal)).map(stopListening));
    return;
  }
  for (const signal of SIGNALS) {
    leaving.get(signal)?.();
    // First in line, to count listeners added with `once` before they remove themselves.
    if (!isHeard(signal)) process.prependListener(signal, onSignal);
  }
}

/** Returns the function that takes the mount off the list again. */
export function closeWithProcess(mount: Departing): () => Promise<void> {
  mounts.add(mount);
  updateListeners();
  return () => {
    mounts.delete(mount);
    return updateListeners();
  };
}
