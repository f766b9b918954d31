// Kills the server of a supervised mirror again and again while programs use it, and checks what they saw.
import { execFile, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { open, readFile, stat, statfs } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";
import { inTime } from "./stage.ts";

export interface KillResult {
  /** Empty if the check passed. */
  readonly failures: readonly string[];
  readonly kills: number;
  /** Milliseconds from a kill to the first answer of the next server. */
  readonly medianPause: number;
  readonly longestPause: number;
  readonly fioRounds: number;
  readonly reads: number;
  readonly acknowledged: number;
  /** Appends that failed with EIO, which they may. */
  readonly doubtful: number;
}

const FIO_FILES = ["fio.0", "fio.1"];
const FIO_BYTES = 4 * 1024 * 1024;
/** With its newline a record divides a page, so that the kernel never splits one. */
const RECORD_DIGITS = 15;
/** On top of the usual patience, since a step may wait through several restarts. */
const STEP_SECONDS = 15;

/** Each round has a pattern of its own, so that a lost write cannot hide behind the last round's. */
async function fioRound(directory: string, round: number): Promise<void> {
  const pattern = `0x${(0x10000000 + round).toString(16)}%o`;
  const options = `--rw=randwrite --bsrange=4k-64k --direct=1 --fallocate=none --size=${FIO_BYTES} --randseed=${round}
    --verify=pattern --verify_pattern=${pattern} --verify_fatal=1 --verify_state_save=0`;
  const jobs = FIO_FILES.flatMap((name) => [`--name=${name}`, `--filename=${name}`]);
  await promisify(execFile)("fio", [...options.split(/\s+/), `--directory=${directory}`, ...jobs]);
}

async function statAndRead(path: string, content: Buffer): Promise<void> {
  if ((await stat(path)).size !== content.length) throw new Error("wrong size");
  if (!content.equals(await readFile(path))) throw new Error("wrong bytes");
}

/** `outcomes` says for each record whether it was acknowledged. */
function faultsOfLog(text: string, outcomes: readonly boolean[]): string[] {
  const records = text.split("\n").slice(0, -1);
  const present = new Set(records.map(Number));
  const counts = {
    "damaged records": records.filter((line) => line.length !== RECORD_DIGITS || !(Number(line) in outcomes)).length,
    "repeated records": records.length - present.size,
    "acknowledged records lost": outcomes.filter((acknowledged, index) => acknowledged && !present.has(index)).length,
  };
  return Object.entries(counts).flatMap(([fault, count]) => (count > 0 ? `log: ${count} ${fault}` : []));
}

async function killUnderLoad(
  supervisor: number,
  source: string,
  mountpoint: string,
  kills: number,
): Promise<KillResult> {
  const content = randomBytes(200_000);
  writeFileSync(join(source, "fixed"), content);
  for (const name of FIO_FILES) writeFileSync(join(source, name), Buffer.alloc(FIO_BYTES));
  const log = await open(join(mountpoint, "log"), "a");
  const failures: string[] = [];
  const outcomes: boolean[] = [];
  const pauses: number[] = [];
  const going = () => pauses.length < kills && failures.length === 0;

  async function repeat(name: string, step: (round: number) => Promise<unknown>): Promise<number> {
    let round = 0;
    while (going())
      await inTime("it", step(round++), STEP_SECONDS).catch((error) => failures.push(`${name}: ${error.message}`));
    return round;
  }

  async function append(index: number): Promise<void> {
    outcomes[index] = false;
    try {
      await log.write(`${String(index).padStart(RECORD_DIGITS, "0")}\n`);
      outcomes[index] = true;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EIO") throw error;
    }
  }

  async function kill(): Promise<void> {
    await sleep(30 + 100 * Math.random());
    const children = `/proc/${supervisor}/task/${supervisor}/children`;
    const server = Number.parseInt(readFileSync(children, "latin1"), 10);
    const killedAt = performance.now();
    process.kill(server, "SIGKILL");
    while (Number.parseInt(readFileSync(children, "latin1"), 10) === server) await sleep(1);
    // The kernel never answers this from its cache.
    await statfs(mountpoint);
    pauses.push(performance.now() - killedAt);
  }

  const [fioRounds, reads] = await Promise.all([
    repeat("fio", (round) => fioRound(mountpoint, round)),
    repeat("stat and read", () => statAndRead(join(mountpoint, "fixed"), content)),
    repeat("log", append),
    repeat("kill", kill),
  ]);
  await inTime("closing", log.close(), STEP_SECONDS).catch((error) => failures.push(`log: ${error.message}`));
  failures.push(...faultsOfLog(readFileSync(join(source, "log"), "latin1"), outcomes));
  pauses.sort((a, b) => a - b);
  const acknowledged = outcomes.filter(Boolean).length;
  return {
    failures,
    kills: pauses.length,
    medianPause: pauses[pauses.length >> 1] ?? Number.NaN,
    longestPause: pauses.at(-1) ?? Number.NaN,
    fioRounds,
    reads,
    acknowledged,
    doubtful: outcomes.length - acknowledged,
  };
}

/** Runs the check on built code. It mounts, so call it in a private mount namespace. It needs fio. */
export async function checkKills({ kills, dist }: { kills: number; dist: string }): Promise<KillResult> {
  const scratch = mkdtempSync(join(tmpdir(), "fusewire-kills-"));
  const [source, mountpoint] = [join(scratch, "source"), join(scratch, "mnt")];
  mkdirSync(source);
  const options = ["--supervise", "-o", "mkdir,attr_timeout=0,entry_timeout=0"];
  const command = [resolve(dist, "src/cli/main.js"), "mount", `mirror:${source}`, mountpoint, ...options];
  const supervisor = spawn(process.execPath, command, { stdio: ["ignore", "pipe", "pipe"] });
  const exited = once(supervisor, "close");
  let complaints = "";
  supervisor.stderr.on("data", (text) => {
    complaints += text;
  });
  try {
    await Promise.race([once(supervisor.stdout, "data"), exited]);
    if (supervisor.exitCode !== null) throw new Error(`The mount failed:\n${complaints}`);
    const result = await killUnderLoad(supervisor.pid as number, source, mountpoint, kills);
    const unexpected = complaints.split("\n").filter((line) => line && !line.includes("SIGKILL; starting a new one"));
    return { ...result, failures: [...result.failures, ...unexpected] };
  } finally {
    supervisor.kill("SIGTERM");
    await inTime("unmounting", exited, STEP_SECONDS).finally(() => supervisor.kill("SIGKILL"));
    rmSync(scratch, { recursive: true, force: true });
  }
}

export function describeKills(result: KillResult): string {
  return [
    `${result.kills} kills: median pause ${result.medianPause.toFixed(0)} ms, longest ${result.longestPause.toFixed(0)} ms`,
    `${result.fioRounds} rounds of fio, ${result.reads} reads, ${result.acknowledged} appends, ${result.doubtful} more with EIO`,
    ...result.failures.map((failure) => `FAILED ${failure}`),
  ].join("; ");
}
