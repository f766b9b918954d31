// Every group, in the order of docs/performance.md. A server runs only the workloads that its targets need.
import type { Group } from "../group.ts";
import { checkHealth } from "../health/run.ts";
import { checkTraceMemory, compareLoopback, compareReplay, compareStartUp } from "./commands.ts";
import { checkListing } from "./listing.ts";
import { loads } from "./loads.ts";
import { compareTrees } from "./tree.ts";

const SMALL = ["getattr", "read-4k", "write-4k"] as const;
const LARGE = ["read-1m", "write-1m"] as const;
const CORE = [...SMALL, ...LARGE, "create"] as const;
const EVERY = [...CORE, "lookup", "open", "list"] as const;

export const GROUPS = {
  peers: loads({
    servers: ["fusewire", "nohandoff", "nospin", "libfuse-single", "libfuse-multi", "fuse-native"],
    workloads: EVERY,
    clients: [1, 8],
    charted: true,
  }),
  uring: loads({ servers: ["uring", "threads", "threads-uring", "libfuse-uring"], workloads: CORE, clients: [1, 8] }),
  "one-cpu": loads({
    servers: ["fusewire-1cpu", "libfuse-single-1cpu", "libfuse-multi-1cpu"],
    workloads: CORE,
  }),
  layers: loads({ servers: ["inodes", "paths", "compat", "fuse-native"], workloads: EVERY }),
  tree: compareTrees,
  passthrough: loads({
    servers: ["passthrough", "bare"],
    workloads: ["buffered-read-1m", "buffered-write-1m", ...LARGE],
  }),
  supervised: loads({ servers: ["mirror", "supervised"], workloads: [...SMALL, "create", "open"] }),
  recording: loads({ servers: ["fusewire", "recording", "no-contents"], workloads: [...SMALL, "create", "write-1m"] }),
  replay: compareReplay,
  "trace-memory": checkTraceMemory,
  loopback: compareLoopback,
  "start-up": compareStartUp,
  health: checkHealth,
  listing: checkListing,
} satisfies Record<string, Group>;

export type GroupName = keyof typeof GROUPS;
