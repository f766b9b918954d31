// A real S3 server for tests and benchmarks: a one-node Ceph cluster in RAM, in a network namespace of its own.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { nodeArgumentsFor } from "../../src/sys/runtime.ts";

/** Each program, with its Debian package. */
export const CEPH_PROGRAMS = {
  "ceph-mon": "ceph-mon",
  "ceph-osd": "ceph-osd",
  radosgw: "radosgw",
  "radosgw-admin": "ceph-common",
  ip: "iproute2",
};

export interface Ceph {
  /** A new connection to the gateway. Nothing else reaches it. */
  connect(): Promise<Socket>;
  stop(): Promise<void>;
}

/** Takes a few seconds. The cluster ends with this process at the latest. */
export async function startCeph(): Promise<Ceph> {
  const home = mkdtempSync(join(tmpdir(), "fusewire-ceph-"));
  const node = [process.execPath, ...nodeArgumentsFor("./ceph-main", import.meta.url)];
  const child = spawn("unshare", ["--net", ...node, home], { stdio: ["ignore", "ignore", "pipe", "ipc"] });
  const complaints = child.stderr ? text(child.stderr) : "";
  const ended = once(child, "exit").finally(() => rmSync(home, { recursive: true, force: true, maxRetries: 5 }));
  const failed = ended.then(async () =>
    Promise.reject(new Error(`Ceph has ended. ${(await complaints).slice(0, 2000)}`)),
  );
  await Promise.race([once(child, "message"), failed]);

  const waiting: ((socket: Socket) => void)[] = [];
  child.on("message", (_, socket: Socket) => waiting.shift()?.(socket));
  return {
    connect() {
      child.send("connect");
      return Promise.race([new Promise<Socket>((resolve) => waiting.push(resolve)), failed]);
    },
    async stop() {
      if (child.connected) child.disconnect();
      await ended;
    },
  };
}
