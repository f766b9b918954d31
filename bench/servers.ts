// Everything that can be measured, and how to start it. To extend the benchmark, add a row.
import { rmSync, statfsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { sum } from "../src/bench/statistics.ts";
import { Child, type Command } from "./child.ts";
import type { HostOptions } from "./host.ts";
import { type Programs, pathTo, run } from "./programs.ts";
import { startServer, type Target } from "./server.ts";
import { cpuSecondsOf, enableUring, familyOf, firstAllowedCpu, mayUseUring } from "./system.ts";

/** `source` is the directory that it shows, if it shows one. */
export type Started = Target & { readonly source?: string };

interface Row {
  start(programs: Programs, name: string): Promise<Started>;
  /** What it needs and does not have here. It is then skipped. */
  lacks?(programs: Programs): string | undefined;
}

export const FUSE_MAGIC = 0x65735546;
const MOUNT_MILLISECONDS = 5000;
const THREADS = { threads: availableParallelism() };
const THREADS_EXAMPLE = pathTo("../examples/threads.ts");

function served(command: (programs: Programs) => Command): Row {
  return { start: (programs, name) => startServer(programs, name, command(programs)) };
}

const ours = (options?: HostOptions, backend?: string) => served((programs) => programs.fusewire(options, backend));
const libfuse = (...flags: string[]) => served((programs) => [...programs.libfuse(), ...flags]);

function overUring(row: Row): Row {
  return {
    lacks: (programs) =>
      mayUseUring() ? row.lacks?.(programs) : "Linux 6.14, and root or the fuse module's enable_uring",
    start(programs, name) {
      enableUring();
      return row.start(programs, name);
    },
  };
}

function onOneCpu(command: (programs: Programs) => Command): Row {
  const launcher: Command = ["taskset", "--cpu-list", firstAllowedCpu()];
  return {
    start: async (programs, name) => ({
      ...(await startServer(programs, name, [...launcher, ...command(programs)])),
      launcher,
    }),
  };
}

function recording(recordContents: boolean): Row {
  return {
    async start(programs, name) {
      const record = join(programs.newFolder(), "trace");
      const server = await startServer(programs, name, programs.fusewire({ record, recordContents }));
      // Or writing it to the disk would slow whatever is measured next.
      return { ...server, stop: () => server.stop().then(() => rmSync(record)) };
    },
  };
}

function mirror(options: HostOptions): Row {
  return {
    async start(programs, name) {
      const source = programs.newFolder();
      const server = await startServer(programs, name, programs.fusewire(options, `mirror:${source}`));
      if (!options.supervise) return { ...server, source };
      // Another process serves, and reports its request counts later than a turn ends.
      const pids = familyOf(server.child.pid);
      return { ...server, source, usage: async () => ({ cpuSeconds: sum(pids.map(cpuSecondsOf)) }) };
    },
  };
}

function passthroughLl(...flags: string[]): Row {
  return {
    lacks: ({ peers }) => (peers.passthroughLl ? undefined : "`--passthrough-ll`"),
    async start(programs, name) {
      const program = resolve(programs.peers.passthroughLl ?? "");
      const version = /library version (\S+)/.exec(run([program, "--version"], "give libfuse's example, built"))?.[1];
      const [source, mountpoint] = [programs.newFolder(), programs.newFolder()];
      // The same as mirror's defaults: names and attributes for a second, and pages until the next open.
      const settings = `source=${source.replace(/[,\\]/g, "\\$&")},cache=auto,timeout=1,no_writeback,default_permissions`;
      const child = new Child(name, [program, "-f", ...flags, "-o", settings, mountpoint]);
      for (
        const deadline = Date.now() + MOUNT_MILLISECONDS;
        statfsSync(mountpoint).type !== FUSE_MAGIC;
        await sleep(10)
      ) {
        if (Date.now() > deadline) throw new Error(`${name} did not mount`);
      }
      return {
        name,
        version: `passthrough_ll of libfuse ${version}`,
        mountpoint,
        source,
        usage: async () => ({ cpuSeconds: cpuSecondsOf(child.pid) }),
        stop() {
          run(["umount", mountpoint], `${name} does not unmount`);
          return child.finish();
        },
      };
    },
  };
}

const bare: Row = {
  async start(programs, name) {
    const source = programs.newFolder();
    const [type] = run(["findmnt", "-no", "FSTYPE", "--target", source], "it comes with util-linux").split("\n");
    const version = `a directory on ${type}`;
    return { name, version, mountpoint: source, source, usage: async () => ({}), stop: async () => {} };
  },
};

export const SERVERS = {
  fusewire: ours(),
  nohandoff: ours({ handoff: false }),
  nospin: ours({ spin: false }),
  "libfuse-single": libfuse("-s"),
  "libfuse-multi": libfuse(),
  "fuse-native": {
    ...served((programs) => programs.fuseNative()),
    lacks: ({ peers }) => (peers.fuseNative ? undefined : "`--fuse-native`"),
  },
  uring: overUring(ours({ transport: "uring" })),
  threads: ours(THREADS, THREADS_EXAMPLE),
  "threads-uring": overUring(ours({ ...THREADS, transport: "uring" }, THREADS_EXAMPLE)),
  "libfuse-uring": overUring({
    ...libfuse("-o", "io_uring"),
    lacks: (programs) => (programs.libfuseHasUring() ? undefined : "`--libfuse` with 3.18 or later"),
  }),
  "fusewire-1cpu": onOneCpu((programs) => programs.fusewire()),
  "libfuse-single-1cpu": onOneCpu((programs) => [...programs.libfuse(), "-s"]),
  "libfuse-multi-1cpu": onOneCpu((programs) => programs.libfuse()),
  inodes: ours({}, "inodes"),
  paths: ours({}, "paths"),
  compat: served((programs) => programs.compat()),
  recording: recording(true),
  "no-contents": recording(false),
  mirror: mirror({}),
  supervised: mirror({ supervise: true }),
  passthrough: mirror({ passthrough: true }),
  "passthrough_ll-single": passthroughLl("-s"),
  "passthrough_ll-multi": passthroughLl(),
  bare,
} satisfies Record<string, Row>;

export type ServerName = keyof typeof SERVERS;
