// A worker thread that loads a backend and serves it, as its owner commands.
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { Errno } from "../../../protocol/errno.ts";
import type { DispatcherOptions } from "../../dispatch/dispatcher.ts";
import { failQueuedRequests, resendRequests } from "../../transport/last-resort.ts";
import { abandonNotifications } from "../../transport/notifications.ts";
import { loadSpec, sharedOf } from "../backend-spec.ts";
import { serverOnThisThread } from "../server.ts";
import { SiblingDispatcher } from "../threads/sibling-dispatcher.ts";
import { Host, type Tell } from "./host.ts";
import type { WorkerData } from "./messages.ts";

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
  const server = await serverOnThisThread(filesystem, options, { role, makeDispatcher });
  return {
    ...server,
    loaded: shared,
    finish: () => server.finish().finally(abandonNotifications),
    start([device = -1], onEnd, agreed) {
      const { dispatcher } = server;
      process.on("exit", () => {
        // The other threads must stop serving first, or what is sent again would be served twice.
        if (dispatcher instanceof SiblingDispatcher) dispatcher.breakUp();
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
