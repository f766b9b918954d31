// What the peer benchmark runs and compares. To extend it, add a row.
import type { Command } from "./child.ts";
import type { Programs } from "./programs.ts";
import type { Load } from "./server.ts";

interface ServerRow {
  command(programs: Programs): Command;
  /** Runs only when `--servers` names it. */
  readonly optional?: boolean;
  /** Skipped unless `--fuse-native` is given. */
  readonly needsFuseNative?: boolean;
}

export const SERVERS = {
  fusewire: { command: (programs) => programs.fusewire() },
  "fusewire-nospin": { command: (programs) => [...programs.fusewire(), "--no-spin"] },
  "libfuse-single": { command: (programs) => [...programs.libfuse(), "-s"] },
  "libfuse-multi": { command: (programs) => programs.libfuse() },
  "libfuse-uring": { command: (programs) => [...programs.libfuse(), "-o", "io_uring"], optional: true },
  inodes: { command: (programs) => [...programs.fusewire(), "--backend", "inodes"] },
  paths: { command: (programs) => [...programs.fusewire(), "--backend", "paths"] },
  compat: { command: (programs) => programs.compat() },
  "fuse-native": { command: (programs) => programs.fuseNative(), needsFuseNative: true },
} satisfies Record<string, ServerRow>;

export type ServerName = keyof typeof SERVERS;

/** What a reader of the figures has to know, by the start of the version that a server reports. */
export const CAVEATS: Readonly<Record<string, string>> = {
  "libfuse 3.14.":
    "libfuse 3.14 gets one lookup or listing at a time, so with many clients those rows flatter fusewire: see --libfuse",
  "fuse-native": "compat and fuse-native serve one program, and count its calls in place of requests",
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
  create: { title: "create + unlink", proof: "CREATE" },
  list: { title: "listing of 500 names", proof: "OPENDIR" },
};

export type WorkloadName = keyof typeof WORKLOADS;

export interface Comparison {
  readonly server: ServerName;
  /** The peer is whichever of these ran and has the best median. */
  readonly peers: readonly ServerName[];
  /** Operations a second, where the target is a floor, or CPU per operation, where it is a ceiling. */
  readonly metric: "rate" | "cpu";
  target?(load: Load): number | undefined;
}

const DEVICE_LOOPS: ServerName[] = ["libfuse-single", "libfuse-multi"];

export const COMPARISONS: readonly Comparison[] = [
  {
    server: "fusewire",
    peers: DEVICE_LOOPS,
    metric: "rate",
    target({ workload, clients }) {
      if (clients === 8 || ["read-1m", "write-1m", "create"].includes(workload)) return 0.9;
      return clients === 1 && ["getattr", "read-4k", "write-4k"].includes(workload) ? 1.15 : undefined;
    },
  },
  { server: "fusewire-nospin", peers: DEVICE_LOOPS, metric: "rate" },
  { server: "fusewire-nospin", peers: ["libfuse-single"], metric: "cpu", target: () => 1.3 },
  { server: "paths", peers: ["inodes"], metric: "rate", target: () => 0.85 },
  { server: "compat", peers: ["fuse-native"], metric: "rate", target: () => 2 },
  { server: "fusewire", peers: ["fuse-native"], metric: "rate", target: () => 2.5 },
];
