// An S3 server behind a delay, and the mounts of its bucket. The proxies run on this thread, so nothing here may block.
import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import type { Socket } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import type { Command } from "../../scripts/child.ts";
import { environmentWithKeys, KEYS } from "../../scripts/s3/keys.ts";
import { peerCommands } from "../../scripts/s3/peers.ts";
import { pathTo, type Rig } from "../rig.ts";
import { type DelayLine, startDelayLine } from "./delay-line.ts";

export const BUCKET = "bench";
const DELAY_MILLISECONDS = 20;
const QUIET_MILLISECONDS = 200;
const LONGEST_MILLISECONDS = 300_000;

const ours = (endpoint: string, upload: string): Command => [
  process.execPath,
  pathTo("../dist/src/cli/main.js"),
  ...["mount", "--quiet", "-o", `endpoint=${endpoint},upload=${upload}`, `s3://${BUCKET}`],
];

/** Each lacks only its mountpoint. `home` is a folder of its own. */
const COMMANDS = {
  fusewire: (endpoint: string) => ours(endpoint, "wait"),
  background: (endpoint: string) => ours(endpoint, "background"),
  // Without the first it cannot append or seek, and without the second it asks for each object's time.
  rclone: (endpoint: string): Command => [
    ...peerCommands.rclone(endpoint),
    ...["--vfs-cache-mode=writes", "--use-server-modtime", "mount", `:s3:${BUCKET}`],
  ],
  s3fs(endpoint: string, home: string): Command {
    const passwords = join(home, "passwords");
    writeFileSync(passwords, `${KEYS.accessKeyId}:${KEYS.secretAccessKey}\n`, { mode: 0o600 });
    return [...peerCommands.s3fs(endpoint, passwords), "-o", `tmpdir=${home}`, BUCKET];
  },
};

export type ServerName = keyof typeof COMMANDS;
export const SERVER_NAMES = Object.keys(COMMANDS) as ServerName[];

export interface BucketMount {
  readonly root: string;
  /** Runs programs in turn, and resolves with the time and the calls until the last has ended. */
  time(...commands: Command[]): Promise<{ seconds: number; calls: number; output: string }>;
  /** Resolves once it has stopped calling the server. */
  settle(): Promise<void>;
  peakMebibytes(): number;
}

export class Stage {
  readonly rig: Rig;
  readonly #proxies: DelayLine[] = [];

  constructor(rig: Rig) {
    this.rig = rig;
  }

  async proxy(connect: () => Promise<Socket>, delay = 0): Promise<DelayLine> {
    const proxy = await startDelayLine(connect, delay);
    this.#proxies.push(proxy);
    return proxy;
  }

  /** As the benchmark's user. */
  async run([program, ...args]: Command): Promise<string> {
    const identity = ["AUTHOR", "COMMITTER"].flatMap((who) => [`GIT_${who}_NAME`, `GIT_${who}_EMAIL`]);
    const env = { PATH: process.env.PATH, ...Object.fromEntries(identity.map((name) => [name, "bench"])) };
    const options = { ...this.rig.account, env, timeout: LONGEST_MILLISECONDS, maxBuffer: 1 << 26 };
    return (await promisify(execFile)(program, args, options)).stdout;
  }

  /** A new server, which has seen nothing of the bucket, with a proxy of its own. */
  async mount(name: ServerName, connect: () => Promise<Socket>): Promise<BucketMount> {
    const proxy = await this.proxy(connect, DELAY_MILLISECONDS);
    const home = this.rig.newFolder();
    const command = COMMANDS[name](proxy.endpoint, home);
    this.rig.handOver(home);
    const variables = Object.entries({ ...environmentWithKeys(), PATH: process.env.PATH, HOME: home, TMPDIR: home });
    const settings = variables.flatMap(([variable, value]) => (value === undefined ? [] : `${variable}=${value}`));
    const { child, root } = await this.rig.mountPeer(name, ["env", "-i", ...settings, ...command]);
    const settle = async () => {
      for (let seen = -1; seen < proxy.calls; await sleep(QUIET_MILLISECONDS)) seen = proxy.calls;
    };
    await this.run(["stat", root]);
    await settle();
    return {
      root,
      settle,
      peakMebibytes: () =>
        Number(/^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))?.[1]) / 1024,
      time: async (...commands) => {
        const [began, before] = [performance.now(), proxy.calls];
        let output = "";
        for (const each of commands) output = await this.run(each);
        return { seconds: (performance.now() - began) / 1000, calls: proxy.calls - before, output };
      },
    };
  }

  close(): void {
    for (const proxy of this.#proxies) proxy.close();
  }
}
