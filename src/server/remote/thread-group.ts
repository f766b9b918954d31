import { randomUUID } from "node:crypto";
import { closeSync } from "node:fs";
import { mergeStats } from "../../dispatch/observers/index.ts";
import type { MountOptions } from "../../options/index.ts";
import { duplicate } from "../../sys/descriptors.ts";
import { sharedWord } from "../../sys/workers.ts";
import type { BackendSpec } from "../loading/index.ts";
import type { Server } from "../serving/index.ts";
import { cloneOf } from "./clone.ts";
import { RemoteServer } from "./remote-server.ts";
import { workerEndpoint } from "./worker-endpoint.ts";

/** Loads a backend into each of `count` workers, which then serve one connection together. */
export async function loadThreadGroup(backend: BackendSpec, options: MountOptions, count: number): Promise<Server> {
  if (count === 1) return RemoteServer.load(workerEndpoint(backend.name), { backend, options });
  const [group, broken] = [randomUUID(), sharedWord()];
  const load = (index: number, spec: BackendSpec) =>
    RemoteServer.load(workerEndpoint(backend.name), { backend: spec, options, role: { index, count, group, broken } });
  // The first makes what they share, and is enough to find a backend that cannot be served this way.
  const first = await load(0, backend);
  const loading = await Promise.allSettled(
    Array.from({ length: count - 1 }, (_, index) => load(index + 1, { ...backend, shared: first.loaded })),
  );
  const others = loading.flatMap((result) => (result.status === "fulfilled" ? [result.value] : []));
  const all = [first, ...others];
  const failed = loading.find((result) => result.status === "rejected");
  if (failed) {
    await Promise.all(all.map((server) => server.kill()));
    throw failed.reason;
  }

  let connected = true;
  return {
    notify: first.notify,
    stats: () => mergeStats(all.map((server) => server.stats())),

    async start(device, onEnd) {
      const agreed = await first.start(device, onEnd);
      // The descriptor is closed by now, and its number may be another file's.
      if (!connected) return;
      const started = others.map((server) => {
        // A clone has a lock of its own for the requests in progress. Without one, sharing the original works too.
        const own = cloneOf(device) ?? duplicate(device);
        try {
          return server.start(own, onEnd, agreed);
        } finally {
          closeSync(own);
        }
      });
      await Promise.all(started);
    },

    disconnect() {
      connected = false;
      for (const server of all) server.disconnect();
    },

    async finish() {
      await Promise.all(all.map((server) => server.finish()));
    },
  };
}
