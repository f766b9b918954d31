// `npm run bench`: parses the command line. A missed target is a result, not a failure, so the status stays 0.
import { Command, InvalidArgumentError, Option } from "commander";
import { CHECKS } from "./health/checks.ts";
import { checkHealth, type HealthOptions } from "./health/run.ts";
import { isolated } from "./isolate.ts";
import { checkListing, type ListingOptions } from "./listing.ts";
import { comparePeers, type PeerOptions } from "./peers.ts";
import { Programs } from "./programs.ts";
import { SERVERS, WORKLOADS } from "./tables.ts";

function seconds(text: string): number {
  const value = Number(text);
  if (!(value > 0 && value <= 3600)) throw new InvalidArgumentError("Give a number above 0, up to 3600.");
  return value;
}

function count(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("Give a whole number from 1 to 999999999.");
  return Number(text);
}

/** An option that picks rows of a table by name. */
function rowsOption(flag: string, table: Record<string, object>): Option {
  const names = Object.keys(table);
  const usual = Object.entries(table).flatMap(([name, row]) => ("optional" in row ? [] : name));
  return new Option(`${flag} <names>`, `comma-separated, from: ${names.join(", ")}`)
    .default(usual, usual.length === names.length ? "all" : usual.join(","))
    .argParser((text) => {
      const chosen = [...new Set(text.split(","))];
      if (chosen.every((name) => names.includes(name))) return chosen;
      throw new InvalidArgumentError(`Choose from ${names.join(", ")}.`);
    });
}

const program = new Command("npm run bench --").exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2));

program
  .command("peers", { isDefault: true })
  .description("compare with libfuse and fuse-native, and the path API with the inode API (the default)")
  .addOption(rowsOption("-s, --servers", SERVERS))
  .addOption(rowsOption("-w, --workloads", WORKLOADS))
  .option("-c, --clients <counts>", "comma-separated numbers of clients", (text) => text.split(",").map(count), [1, 8])
  .option("-r, --rounds <count>", "measured rounds", count, 8)
  .option("-t, --seconds <seconds>", "one server's turn in a round", seconds, 0.15)
  .option("--warmup <seconds>", "each server's unmeasured turn before the rounds", seconds, 0.3)
  .option("--libfuse <prefix>", "use the libfuse installed there; libfuse-uring needs 3.18")
  .option("--fuse-native <folder>", "compare with the fuse-native package installed there")
  .option("--json", "print JSON, with every round")
  .action((options: PeerOptions) => isolated((scratch) => comparePeers(new Programs(scratch, options), options)));

program
  .command("health")
  .description("measure idle CPU, timer lateness and memory")
  .addOption(rowsOption("--checks", CHECKS))
  .option("-t, --seconds <seconds>", "the idle period, and each load under the timer", seconds, 5)
  .option("--requests <count>", "requests in the memory check", count, 5_000_000)
  .option("--in-flight <count>", "slow requests held at once", count, 10_000)
  .option("--no-spin", "serve with spinning off")
  .option("--json", "print JSON")
  .action((options: HealthOptions) => isolated((scratch) => checkHealth(new Programs(scratch), options)));

program
  .command("listing")
  .description("list a large directory and one ten times its size, on memory and on the path layer")
  .option("--names <count>", "names in the smaller directory", count, 100_000)
  .option("-r, --rounds <count>", "measured rounds", count, 5)
  .option("--json", "print JSON, with every round")
  .action((options: ListingOptions) => isolated((scratch) => checkListing(new Programs(scratch), options)));

try {
  await program.parseAsync();
} catch (error) {
  console.error(`bench: ${error instanceof Error ? error.message : error}`);
  process.exit(1);
}
