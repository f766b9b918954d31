// The worker's side: loads the module and serves it, as its owner commands.
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { Errno } from "../../../protocol/errno.ts";
import { abandonNotifications } from "../../transport/notifications.ts";
import { loadModule } from "../load-module.ts";
import { type Server, serverOnThisThread } from "../server.ts";
import { failRequestsUntil } from "./dying.ts";
import { type Command, type FromWorker, packError, type ToWorker, type WorkerSetup } from "./messages.ts";

const { module, moduleOptions, options, statsPort, statsReady, disconnected } = workerData as WorkerSetup;
const owner = parentPort as MessagePort;
const tell = (message: FromWorker) => owner.postMessage(message);
let server: Server | undefined;

async function load(): Promise<void> {
  server = await serverOnThisThread(await loadModule(module, moduleOptions), {
    ...options,
    onError: (error, operation) => tell({ kind: "report", error: packError(error), operation }),
    debug: options.debug && ((line) => tell({ kind: "debug", line })),
  });
}

function obey(command: Command): unknown {
  switch (command.name) {
    case "load":
      return load();
    case "start":
      process.on("exit", () => {
        abandonNotifications();
        tell({ kind: "end", errno: Errno.ECONNABORTED });
        failRequestsUntil(disconnected, command.device);
      });
      return server?.start(command.device, (errno) => tell({ kind: "end", errno }));
    case "notify":
      return server?.notify[command.method](command.argument as never);
    case "disconnect":
      return server?.disconnect();
    case "finish":
      return server?.finish().finally(abandonNotifications);
  }
}

owner.on("message", async (message: ToWorker) => {
  try {
    tell({ kind: "result", id: message.id, value: await obey(message) });
  } catch (error) {
    tell({ kind: "failure", id: message.id, error: packError(error) });
  }
});

statsPort.on("message", () => {
  statsPort.postMessage(server?.stats());
  Atomics.store(statsReady, 0, 1);
  Atomics.notify(statsReady, 0);
});
