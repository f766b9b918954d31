// npm run soak: fuzzes, breaks and loads the built library, and exits with 1 if anything fails.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { Command, InvalidArgumentError, Option } from "commander";
import { Child } from "../child.ts";
import { isolated } from "../isolate.ts";
import { cycles, endings } from "./endings.ts";
import { chaos, eachFault, fullPool, unmountAtFullPool } from "./faults.ts";
import type { Counts } from "./fuzz/session.ts";
import { checkKills, describeKills } from "./kills.ts";
import { noMountIsLeft, noTaskIsStuck } from "./leftovers.ts";
import { Loaded, servings } from "./load.ts";
import { IS_ROOT, pathTo, Stage } from "./stage.ts";

const PARTS = ["fuzz", "faults", "endings", "cycles", "kills", "load"] as const;
const URING_PARAMETER = "/sys/module/fuse/parameters/enable_uring";
const SHORT = { fuzzSeconds: 4, chaosSeconds: 1, cycles: 150, workerCycles: 8, kills: 5, visitSeconds: 1 };
const FULL = { fuzzSeconds: 45, chaosSeconds: 10, cycles: 1000, workerCycles: 100, kills: 200, visitSeconds: 2 };
/** With less time than this, a server may get too few visits for its memory to be judged. */
const MINUTES_TO_JUDGE_MEMORY = 20;

function positive(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("Give a whole number above 0.");
  return Number(text);
}

const { short, minutes, seed, dist, only, servers } = new Command("npm run soak --")
  .addOption(new Option("--short", "a little of everything, as CI runs it").conflicts("minutes"))
  .option("--minutes <count>", "keep the servers under load until so much time has passed", positive, 20)
  .option("--seed <number>", "for the fuzzer and the misbehaving backend", positive, 1)
  .option("--dist <dir>", "the build to test", pathTo("../../dist"))
  .addOption(new Option("--only <parts...>", "run these parts alone").choices(PARTS).default(PARTS, "all"))
  .option("--servers <texts...>", 'load only those whose name holds one of these, such as "mirror, uring"')
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .parse()
  .opts<{
    short?: true;
    minutes: number;
    seed: number;
    dist: string;
    servers?: string[];
    only: (typeof PARTS)[number][];
  }>();
const size = short ? SHORT : FULL;
const failures: string[] = [];

function print(verdict: string, name: string, text: string): void {
  console.log(`${(performance.now() / 1000).toFixed(0).padStart(5)} s  ${verdict.padEnd(5)} ${name}: ${text}`);
}

function fail(name: string, error: unknown): undefined {
  failures.push(name);
  print("FAIL", name, error instanceof Error ? error.message : String(error));
}

async function check(name: string, run: () => string | Promise<string>): Promise<void> {
  try {
    print("ok", name, await run());
  } catch (error) {
    fail(name, error);
  }
}

function available(name: string, met: boolean, reason: string): boolean {
  if (!met && process.env.CI === "true") fail(name, `cannot run under CI: ${reason}`);
  else if (!met) print("skip", name, reason);
  return met;
}

const installed = (tool: string) =>
  available(tool, !spawnSync(tool, ["--version"]).error, `install the package ${tool}`);

async function fuzz(): Promise<string> {
  const child = new Child("fuzz", [
    process.execPath,
    ...process.execArgv,
    pathTo("fuzz/main.ts"),
    `${seed}`,
    `${size.fuzzSeconds}`,
  ]);
  const counts = await child.next<Counts & { seeds: number }>(size.fuzzSeconds);
  await child.finish();
  return `${counts.seeds} seeds from ${seed}, ${counts.requests} requests, ${counts.damaged} damaged, ${counts.succeeded} succeeded, ${counts.poolFull} at a full pool`;
}

async function kills(): Promise<string> {
  const result = await checkKills({ kills: size.kills, dist });
  const text = describeKills(result);
  if (result.failures.length > 0) throw new Error(text);
  return text;
}

async function startLoad(stage: Stage, uring: boolean): Promise<Map<string, Loaded>> {
  const loaded = new Map<string, Loaded>();
  for (const [name, serving] of servings(uring, available("passthrough", IS_ROOT, "it needs root"))) {
    if (servers && !servers.some((text) => name.includes(text))) continue;
    const server = await Loaded.start(stage, serving, seed + loaded.size).catch((error) => fail(name, error));
    if (server) loaded.set(name, server);
  }
  if (loaded.size === 0) fail("load", "there is no server to load");
  return loaded;
}

/** Visits each server once, two at a time. One that fails is left out from then on. */
async function round(loaded: Map<string, Loaded>): Promise<void> {
  const queue = loaded.entries();
  const visitor = async () => {
    for (const [name, server] of queue) {
      await server.visit(size.visitSeconds).catch((error) => loaded.delete(name) && fail(name, error));
    }
  };
  await Promise.all([visitor(), visitor()]);
}

async function soak(scratch: string): Promise<void> {
  const stage = new Stage(scratch, dist, seed);
  const uringIsOn = existsSync(URING_PARAMETER) && readFileSync(URING_PARAMETER, "utf8").startsWith("Y");
  const uring = available("io_uring", uringIsOn, `${URING_PARAMETER} is not Y`);
  const transports = uring ? (["device", "uring"] as const) : (["device"] as const);
  const onEachTransport = async (name: string, run: typeof endings) => {
    for (const transport of transports) await check(`${name}, ${transport}`, () => run(stage, { transport }));
  };
  const hasFio = installed("fio");
  const loaded =
    only.includes("load") && hasFio && installed("stress-ng")
      ? await startLoad(stage, uring)
      : new Map<string, Loaded>();

  if (only.includes("fuzz")) await check("fuzzing", fuzz);
  if (only.includes("faults") && hasFio) {
    await onEachTransport("each fault", eachFault);
    await onEachTransport("random faults", (stage, options) => chaos(stage, options, size.chaosSeconds));
    await check("a full pool", () => fullPool(stage));
    await check("umount -f at a full pool", () => unmountAtFullPool(stage));
  }
  if (only.includes("endings")) {
    await onEachTransport("endings under load", endings);
  }
  if (only.includes("cycles")) {
    await Promise.all([
      check("mount cycles, device", () => cycles(stage, {}, size.cycles)),
      uring && check("mount cycles, uring", () => cycles(stage, { transport: "uring" }, size.cycles / 5)),
      check("mount cycles, worker", () => cycles(stage, { threads: 1 }, size.workerCycles)),
    ]);
  }
  if (only.includes("kills") && hasFio) await check("supervision", kills);
  for (let rounds = 1; loaded.size > 0; rounds++) {
    await round(loaded);
    print("", "load", `round ${rounds} on ${loaded.size} servers`);
    if (short || performance.now() > minutes * 60_000) break;
  }

  await check("tasks in uninterruptible sleep", noTaskIsStuck);
  for (const [name, server] of loaded)
    await check(name, () => server.finish(!short && minutes >= MINUTES_TO_JUDGE_MEMORY));
  if (failures.length === 0) await check("mounts left", () => noMountIsLeft(scratch));
}

await isolated(async (scratch) => {
  await soak(scratch).catch((error) => fail("the soak", error));
  console.log(failures.length === 0 ? "The soak passed." : `The soak failed: ${failures.join("; ")}.`);
  if (failures.length > 0) await new Promise(() => process.stdout.write("", () => process.exit(1)));
});
