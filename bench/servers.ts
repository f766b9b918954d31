// How to start what is measured: our backends, and their peers.

import { existsSync, readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Command } from "../scripts/child.ts";
import type { Usage } from "../src/bench/processes/roles.ts";
import { findProgram } from "../src/bench/programs/command.ts";
import { sum } from "../src/bench/statistics.ts";
import type { Site } from "../src/bench/targets.ts";
import { Unsupported } from "../src/bench/workloads.ts";
import { escapeOption } from "../src/options/index.ts";
import { MountFlag, mount } from "../src/sys/mounts/mount.ts";
import { nodeArgumentsFor } from "../src/sys/runtime.ts";
import { pathTo, type Rig, run, type Starter } from "./rig.ts";

function layers(rig: Rig, lower: string): string {
  return `lowerdir=${escapeOption(lower)},upperdir=${escapeOption(rig.newFolder())},workdir=${escapeOption(rig.newFolder())}`;
}

/** A remount drops the names of any filesystem, and with them a FUSE mount's inodes and pages. */
function chilledByRemount(site: Site): Site {
  const forget = async () => {
    const error = await mount("", site.root, "", MountFlag.REMOUNT | MountFlag.NOSUID | MountFlag.NODEV, "");
    if (error !== 0) throw new Error(`cannot remount ${site.label} (errno ${error})`);
  };
  return { ...site, forget };
}

/** `backend` and `options` are as on the command line. */
export function ours(backend: string, ...options: string[]): Starter {
  return async (rig, label) => chilledByRemount(await rig.engine.mount({ backend, options }, label));
}

export function mirror(...options: string[]): Starter {
  return (rig, label, source) => ours(`mirror:${source}`, ...options)(rig, label, source);
}

export function overlay(...options: string[]): Starter {
  return (rig, label, source) => ours("overlay", layers(rig, source), ...options)(rig, label, source);
}

/** tmpfs has nothing to forget. */
export const bare: Starter = async (_rig, label, root) => ({ label, root, isNative: true, forget: async () => {} });

/** Of its living threads. The scheduler counts in nanoseconds, where /proc/PID/stat has hundredths of a second. */
function cpuSecondsOf(pid: number): number {
  const times = readdirSync(`/proc/${pid}/task`).map((tid) => {
    try {
      return Number.parseInt(readFileSync(`/proc/${pid}/task/${tid}/schedstat`, "utf8"), 10);
    } catch {
      return 0;
    }
  });
  return sum(times) / 1e9;
}

async function peer(rig: Rig, label: string, command: Command): Promise<Site> {
  const { child, root } = await rig.mountPeer(label, command);
  const usage = async () => ({ cpuSeconds: cpuSecondsOf(child.pid), requests: undefined });
  return chilledByRemount({ label, root, pid: child.pid, usage });
}

/** Through the command, as no `-o` option records. */
export const recording: Starter = (rig, label, source) =>
  peer(rig, label, [
    process.execPath,
    pathTo("../dist/src/cli/main.js"),
    "mount",
    "--record",
    join(source, "trace"),
    "memory",
  ]);

function installed(rig: Rig, program: string): string {
  if (!findProgram(program)) throw new Unsupported("it is not installed");
  const version = new RegExp(`^${program}\\D*(\\S+)`, "m").exec(run([program, "--version"]))?.[1];
  rig.versions.add(`${program} ${version}`);
  return program;
}

/** Without `big_writes`, libfuse 2 would get its writes a page at a time. */
export const bindfs: Starter = (rig, label, source) =>
  peer(rig, label, [installed(rig, "bindfs"), "-f", "--no-allow-other", "-o", "big_writes", source]);

export const fuseOverlayfs: Starter = (rig, label, source) =>
  peer(rig, label, [installed(rig, "fuse-overlayfs"), "-f", "-o", layers(rig, source)]);

/** The folder of libfuse's source, with meson's output in build/. */
export function libfuseFolder(rig: Rig): string {
  const { libfuse } = rig.choices;
  if (libfuse === undefined) throw new Unsupported("it needs `--libfuse`");
  const about = join(libfuse, "build/meson-info/intro-projectinfo.json");
  if (!existsSync(about)) throw new Error(`${libfuse} has no build/ in which meson has built libfuse`);
  rig.versions.add(`libfuse ${JSON.parse(readFileSync(about, "utf8")).version}`);
  return libfuse;
}

export const passthroughHp: Starter = (rig, label, source) =>
  peer(rig, label, [
    join(libfuseFolder(rig), "build/example/passthrough_hp"),
    "--foreground",
    "--nopassthrough",
    source,
  ]);

/** peers/server.c, with these of libfuse's flags. */
export function libfuse(...flags: string[]): Starter {
  return async (rig, label) => {
    const [folder, server] = [libfuseFolder(rig), join(tmpdir(), "libfuse-server")];
    const library = join(folder, "build/lib");
    const paths = ["-I", join(folder, "include"), "-I", join(folder, "build"), "-L", library];
    const linking = ["-lfuse3", "-pthread", "-Xlinker", "-rpath", "-Xlinker", library];
    if (!existsSync(server)) run(["cc", "-O2", "-Wall", "-o", server, pathTo("peers/server.c"), ...paths, ...linking]);
    const { child, root } = await rig.mountPeer(label, [server, ...flags]);
    return { label, root, pid: child.pid, usage: () => child.ask<Usage>("usage") };
  };
}

export function overUring(starter: Starter): Starter {
  return (rig, label, source) => {
    const parameter = "/sys/module/fuse/parameters/enable_uring";
    if (!existsSync(parameter) || readFileSync(parameter, "utf8").trim() !== "Y")
      throw new Unsupported("the fuse module's `enable_uring` is off");
    return starter(rig, label, source);
  };
}

function fuseNativeProgram(rig: Rig, label: string, module: string): Promise<Site> {
  return peer(rig, label, [
    process.execPath,
    ...nodeArgumentsFor("./peers/fuse-native-program", import.meta.url),
    module,
  ]);
}

export const dropIn: Starter = (rig, label) => fuseNativeProgram(rig, label, pathTo("../dist/src/compat/index.js"));

export const fuseNative: Starter = (rig, label) => {
  if (rig.choices.fuseNative === undefined) throw new Unsupported("it needs `--fuse-native`");
  const require = createRequire(join(rig.choices.fuseNative, "package.json"));
  rig.versions.add(`fuse-native ${require("fuse-native/package.json").version}`);
  return fuseNativeProgram(rig, label, require.resolve("fuse-native"));
};
