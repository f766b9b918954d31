// The client's workloads, and the targets. To extend the benchmark, add a row.
import type { Load } from "./server.ts";
import type { ServerName } from "./servers.ts";
import type { Comparison } from "./summary.ts";

/** What a reader of the figures has to know, by the start of the version that a server reports. */
export const CAVEATS: Readonly<Record<string, string>> = {
  "libfuse 3.14.":
    "libfuse 3.14 gets one lookup or listing at a time, so with many clients those rows flatter fusewire.",
};

/** Keyed by the client's name for each. An operation that did not send a `proof` request was cached: the run fails. */
export const WORKLOADS = {
  getattr: { title: "getattr", proof: "GETATTR" },
  lookup: { title: "lookup of a missing name", proof: "LOOKUP" },
  open: { title: "open + close", proof: "OPEN" },
  "read-4k": { title: "4 KiB read", proof: "READ" },
  "write-4k": { title: "4 KiB write", proof: "WRITE" },
  "read-1m": { title: "1 MiB read", proof: "READ" },
  "write-1m": { title: "1 MiB write", proof: "WRITE" },
  "buffered-read-1m": { title: "1 MiB buffered read", proof: "READ" },
  "buffered-write-1m": { title: "1 MiB buffered write", proof: "WRITE" },
  create: { title: "create + unlink", proof: "CREATE" },
  list: { title: "listing of 500 names", proof: "OPENDIR" },
};

export type WorkloadName = keyof typeof WORKLOADS;

const DEVICE_LOOPS: ServerName[] = ["libfuse-single", "libfuse-multi"];

function targetAgainstLibfuse({ workload, clients }: Load): number | undefined {
  if (clients === 8 || ["read-1m", "write-1m", "create"].includes(workload)) return 1;
  return clients === 1 && ["getattr", "read-4k", "write-4k"].includes(workload) ? 1.3 : undefined;
}

/** Each applies wherever its server runs beside one of its peers. */
export function comparisonsFor(load: Load): Comparison<ServerName>[] {
  return [
    { server: "fusewire", peers: DEVICE_LOOPS, metric: "rate", target: targetAgainstLibfuse(load) },
    { server: "nohandoff", peers: DEVICE_LOOPS, metric: "rate" },
    { server: "nospin", peers: DEVICE_LOOPS, metric: "rate" },
    { server: "nospin", peers: ["libfuse-single"], metric: "cpu", target: 1.3 },
    { server: "fusewire", peers: ["fuse-native"], metric: "rate", target: 2.5 },
    { server: "uring", peers: ["libfuse-uring"], metric: "rate" },
    { server: "threads", peers: ["libfuse-uring"], metric: "rate" },
    { server: "threads-uring", peers: ["libfuse-uring"], metric: "rate", target: 1 },
    { server: "fusewire-1cpu", peers: ["libfuse-single-1cpu", "libfuse-multi-1cpu"], metric: "rate", target: 0.85 },
    { server: "paths", peers: ["inodes"], metric: "rate", target: 0.85 },
    { server: "compat", peers: ["fuse-native"], metric: "rate", target: 2 },
    { server: "recording", peers: ["fusewire"], metric: "rate", target: 0.8 },
    { server: "no-contents", peers: ["fusewire"], metric: "rate", target: 0.8 },
    { server: "supervised", peers: ["mirror"], metric: "rate", target: 0.85 },
    { server: "passthrough", peers: ["bare"], metric: "rate", target: 0.95 },
  ];
}
