// Checks that listing mounts takes time in proportion to their number. Run: tsx scripts/check/mount-table.ts
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmdirSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { quantile } from "../../src/bench/statistics.ts";
import { bindMount, mountTable } from "../../src/mount/table/index.ts";
import { mount } from "../../src/sys/mounts/mount.ts";

const FEW = 500;
const MANY = 5000;
const MOST_RATIO = 12;
const WARM_UP_ROUNDS = 3;
const ROUNDS = 31;
/** Linear growth gives 10, so noise alone can pass the limit, but not three times running. Every attempt is printed. */
const ATTEMPTS = 3;

type Source = "statmount" | "mountinfo";

/** Fills this namespace up to `count` mounts, and then times listings as the parent asks. */
async function hold(count: number, directory: string): Promise<void> {
  if ((await mount("bench", directory, "tmpfs", 0, "")) !== 0) throw new Error(`Cannot mount on ${directory}.`);
  mkdirSync(join(directory, "source"));
  for (let made = mountTable().length; made < count; made++) {
    mkdirSync(join(directory, `${made}`));
    await bindMount(join(directory, "source"), join(directory, `${made}`));
  }
  process.on("message", (from: Source) => {
    // Both sizes list as many mounts in a round, so that noise and garbage collection fall on them alike.
    const listings = MANY / count;
    const began = performance.now();
    for (let done = 0; done < listings; done++) {
      if (mountTable({ from }).length !== count) throw new Error(`${from} did not list ${count} mounts.`);
    }
    process.send?.((performance.now() - began) / listings);
  });
  process.send?.("ready");
}

async function startHolder(count: number, directory: string) {
  const node = [process.execPath, ...process.execArgv, fileURLToPath(import.meta.url), `${count}`, directory];
  const flags = process.getuid?.() === 0 ? ["--mount"] : ["--mount", "--map-root-user"];
  const child = spawn("unshare", [...flags, ...node], { stdio: ["ignore", "inherit", "inherit", "ipc"] });
  child.on("exit", (status) => status && process.exit(2));
  await once(child, "message");
  return {
    stop: () => child.disconnect(),
    async milliseconds(from: Source): Promise<number> {
      child.send(from);
      return (await once(child, "message"))[0];
    },
  };
}

function sources(): Source[] {
  try {
    mountTable({ from: "statmount" });
    return ["statmount", "mountinfo"];
  } catch (error) {
    console.log(`statmount: not measured. ${(error as Error).message}`);
    return ["mountinfo"];
  }
}

async function compare(): Promise<void> {
  const directory = mkdtempSync(join(tmpdir(), "fusewire-bench-"));
  process.on("exit", () => rmdirSync(directory));
  const [few, many] = await Promise.all([startHolder(FEW, directory), startHolder(MANY, directory)]);
  async function isMet(from: Source): Promise<boolean> {
    const rounds: { few: number; many: number }[] = [];
    while (rounds.length < WARM_UP_ROUNDS + ROUNDS) {
      rounds.push({ few: await few.milliseconds(from), many: await many.milliseconds(from) });
    }
    const median = (of: (round: { few: number; many: number }) => number) =>
      quantile(rounds.slice(WARM_UP_ROUNDS).map(of), 0.5);
    const ratio = median((round) => round.many / round.few);
    const times = `${FEW} mounts in ${median((round) => round.few).toFixed(1)} ms, ${MANY} in ${median((round) => round.many).toFixed(1)} ms`;
    console.log(
      `${from}: ${times}, ratio ${ratio.toFixed(1)} (at most ${MOST_RATIO}: ${ratio <= MOST_RATIO ? "met" : "MISSED"})`,
    );
    return ratio <= MOST_RATIO;
  }
  for (const from of sources()) {
    let attempts = 0;
    while (attempts < ATTEMPTS && !(await isMet(from))) attempts++;
    if (attempts === ATTEMPTS) process.exitCode = 1;
  }
  few.stop();
  many.stop();
}

const [count, directory] = process.argv.slice(2);
await (directory === undefined ? compare() : hold(Number(count), directory));
