// A worker thread that loads a backend and serves it, as its owner commands.
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { Errno } from "../../../protocol/errno.ts";
import type { DispatcherOptions } from "../../dispatch/session.ts";
import { failQueuedRequests, resendRequests } from "../../transport/last-resort.ts";
import { abandonNotifications } from "../../transport/notifications.ts";
import { watchdogLoaded } from "../guards/index.ts";
import { loadSpec, sharedOf } from "../loading/index.ts";
import { type LocalServer, serverOnThisThread } from "../serving/index.ts";
import { Host, type Tell } from "./host.ts";
import type { WorkerData } from "./messages.ts";
import { SiblingDispatcher } from "./sibling-dispatcher.ts";

const POLL_MILLISECONDS = 5;

const { statsPort, statsReady, disconnected } = workerData as WorkerData;
const owner = parentPort as MessagePort;
const tell: Tell = (message) => owner.postMessage(message);

/**
 * The owner holds the device too, so the connection outlives this thread. If the owner is in a synchronous call on
 * the mount, it can never learn of the death unless that call is answered.
 */
function answerWhileDying(device: number): void {
  abandonNotifications();
  tell({ kind: "end", errno: Errno.ECONNABORTED });
  if (Atomics.load(disconnected, 0) !== 0) return;
  resendRequests(device);
  while (Atomics.load(disconnected, 0) === 0 && failQueuedRequests(device))
    Atomics.wait(disconnected, 0, 0, POLL_MILLISECONDS);
}

const host = new Host(tell, async ({ backend, options, role }) => {
  const shared = role?.index === 0 ? await sharedOf(backend) : backend.shared;
  const filesystem = await loadSpec({ ...backend, shared });
  const makeDispatcher = role && ((own: DispatcherOptions) => new SiblingDispatcher(filesystem, own, role));
  // The other threads must stop serving first, or what is sent again would be served twice.
  const breakUp = () => server.dispatcher instanceof SiblingDispatcher && server.dispatcher.breakUp();
  const whileDying = (failRequests: () => void) => {
    tell({ kind: "end", errno: Errno.ECONNABORTED });
    breakUp();
    do failRequests();
    while (Atomics.wait(disconnected, 0, 0, POLL_MILLISECONDS) === "timed-out");
  };
  const server: LocalServer = await serverOnThisThread(filesystem, options, { role, makeDispatcher, whileDying });
  return {
    ...server,
    loaded: shared,
    finish: () => server.finish().finally(abandonNotifications).finally(watchdogLoaded),
    start([device = -1], onEnd, agreed) {
      process.on("exit", () => {
        breakUp();
        answerWhileDying(device);
      });
      return server.start(device, onEnd, agreed);
    },
  };
});

owner.on("message", (message) => host.receive(message));

statsPort.on("message", () => {
  statsPort.postMessage(host.stats());
  Atomics.store(statsReady, 0, 1);
  Atomics.notify(statsReady, 0);
});
