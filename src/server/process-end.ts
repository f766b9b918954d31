// Takes this process's mounts down with it, so that none is left dead.

export interface Departing {
  /** The process is exiting, and cannot wait. */
  closeNow(): void;
  /** A signal is about to end the process. Undefined if the mount does not want to know. */
  readonly shutDown: (() => Promise<void>) | undefined;
}

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
const mounts = new Set<Departing>();
let dyingOf: NodeJS.Signals | undefined;

function closeAll(): void {
  for (const mount of mounts) mount.closeNow();
}

function die(signal: NodeJS.Signals): void {
  closeAll();
  process.off(signal, onSignal);
  process.kill(process.pid, signal);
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

function updateListeners(): void {
  process.off("exit", closeAll);
  if (mounts.size > 0) process.on("exit", closeAll);
  const wantsSignals = [...mounts].some((mount) => mount.shutDown);
  for (const signal of SIGNALS) {
    const listening = process.listeners(signal).includes(onSignal);
    // First in line, to count listeners added with `once` before they remove themselves.
    if (wantsSignals && !listening) process.prependListener(signal, onSignal);
    if (!wantsSignals && listening) process.off(signal, onSignal);
  }
}

/** Returns the function that takes the mount off the list again. */
export function closeWithProcess(mount: Departing): () => void {
  mounts.add(mount);
  updateListeners();
  return () => {
    mounts.delete(mount);
    updateListeners();
  };
}
