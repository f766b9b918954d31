// What an option or an API costs or gains, beside the same filesystem without it.
import { formatRatio, rowsOf, speedOver } from "../figures.ts";
import type { Group } from "../group.ts";
import { measureOperations } from "../operations.ts";
import { pathTo, type Starter } from "../rig.ts";
import { bare, dropIn, fuseNative, mirror, ours, recording } from "../servers.ts";

/** Another process serves, whose time and requests the engine cannot see. */
const supervised: Starter = async (...given) => ({ ...(await mirror("supervise")(...given)), usage: undefined });

const SERVERS = {
  inodes: ours(pathTo("backends/inodes.ts")),
  paths: ours(pathTo("backends/paths.ts")),
  "drop-in": dropIn,
  "fuse-native": fuseNative,
  memory: ours("memory"),
  recording,
  mirror: mirror(),
  supervised: supervised,
  passthrough: mirror("passthrough"),
  bare,
};

const WORKLOADS = ["getattr", "read-4k", "write-1m", "create"] as const;

const COMPARISONS = [
  { title: "The path API, over the inode API", server: "paths", peers: ["inodes"] },
  { title: "The drop-in, over fuse-native", server: "drop-in", peers: ["fuse-native"] },
  { title: "`memory` recording, over `memory`", server: "recording", peers: ["memory"] },
  { title: "`mirror --supervise`, over `mirror`", server: "supervised", peers: ["mirror"] },
  { title: "`mirror --passthrough`, over `mirror`", server: "passthrough", peers: ["mirror"] },
  { title: "`mirror --passthrough`, over the bare directory", server: "passthrough", peers: ["bare"] },
];

export const options: Group = {
  pace: { rounds: 3, seconds: 0.3 },
  users: ["root"],
  servers: Object.keys(SERVERS),
  workloads: WORKLOADS,
  comparisons: COMPARISONS,
  measure: (rig) => measureOperations(rig, { servers: SERVERS, workloads: WORKLOADS }),
  tables: ({ root }) => [
    [
      ["Speed", ...rowsOf(root)],
      ...COMPARISONS.map(({ title, server, peers }) => [
        title,
        ...rowsOf(root).map((row) => formatRatio(speedOver(root, row, server, peers)?.median)),
      ]),
    ],
  ],
};
