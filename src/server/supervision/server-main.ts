// The supervised server: a process that may die at any instruction, and that takes over from one that did.
import { setTimeout as sleep } from "node:timers/promises";
import { InitFlag } from "../../../protocol/constants.ts";
import { NO_STATS } from "../../dispatch/observers/index.ts";
import { refuseRequests } from "../../transport/last-resort.ts";
import { loadSpec } from "../loading/index.ts";
import { hostInThisProcess, notifyThrough, tell } from "../remote/index.ts";
import { type LocalServer, serverOnThisThread } from "../serving/index.ts";
import { Journal, mayRepeat, ResumingDispatcher, requireResumable } from "./resume/index.ts";
import { loadedSources } from "./sources.ts";

/** A retiring server waits this long for requests that its successor can serve again, and longer for the others. */
const GRACE_MILLISECONDS = 1000;
const LONGEST_WAIT_MILLISECONDS = 30_000;
const REFUSING_MILLISECONDS = 1000;

process.title = "fusewire-server";

hostInThisProcess(async ({ backend, options, watch }) => {
  const filesystem = await loadSpec(backend);
  requireResumable(filesystem);
  // The journal may be read only once the predecessor is gone, so the server is made at the start.
  let server: LocalServer | undefined;
  return {
    loaded: watch ? loadedSources() : [],
    notify: notifyThrough(async (method, argument) => server?.notify[method](argument as never)),
    stats: () => server?.stats() ?? NO_STATS,
    disconnect: () => server?.disconnect(),
    finish: async () => server?.finish(),

    async start([device = -1, first = -1, second = -1], onEnd, agreed) {
      const journal = new Journal(first, second);
      server = await serverOnThisThread(filesystem, options, {
        makeDispatcher: (dispatcherOptions) =>
          new ResumingDispatcher(filesystem, dispatcherOptions, journal, () => tell({ kind: "healthy" })),
      });
      return server.start(device, onEnd, agreed);
    },

    // The program that mounted holds the device too. In a synchronous call, it learns of the end only from an answer.
    async orphaned(device) {
      const stop = refuseRequests(device);
      await sleep(REFUSING_MILLISECONDS);
      stop();
    },

    async retire() {
      if (!server) return;
      const { pending, agreement } = server.dispatcher.session;
      const resends = ((agreement?.offered ?? 0n) & InitFlag.HAS_RESEND) !== 0n;
      server.stopReading();
      await Promise.race([
        pending.drained(GRACE_MILLISECONDS, (opcode) => resends && mayRepeat(opcode)),
        sleep(LONGEST_WAIT_MILLISECONDS),
      ]);
      server.disconnect();
      await Promise.race([server.finish(), sleep(LONGEST_WAIT_MILLISECONDS)]);
    },
  };
});
