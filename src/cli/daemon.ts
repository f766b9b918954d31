// `mount --daemon` runs the same command line again, detached, and waits for its word.
import { spawn } from "node:child_process";
import { closeSync, existsSync, fstatSync, openSync, readSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { printable, quote } from "../../protocol/names.ts";
import { checkDescriptor } from "../mount/adopt.ts";
import { codeOf } from "../mount/errors.ts";
import { OptionError } from "../options/index.ts";
import { isModule } from "../server/index.ts";
import { fileInMemory, replaceDescriptor } from "../sys/descriptors.ts";
import { nodeArgumentsFor } from "../sys/runtime.ts";
import { workingDirectory } from "../sys/strings.ts";
import { ExitStatus, printableLines } from "./failure.ts";
import { howToUnmount } from "./hints.ts";

/** Tells the daemon that it is one, and the directory that relative paths start from. */
const STARTED_IN = "FUSEWIRE_DAEMON_STARTED_IN";
const MOST_RELAYED_BYTES = 1 << 20;

interface Plan {
  readonly backend: string;
  readonly log: string | undefined;
  readonly quiet: boolean | undefined;
  /** A mounted descriptor to pass on. */
  readonly fd: number | undefined;
}

function openOutput(log: string | undefined): number {
  if (log === undefined) return fileInMemory("fusewire-start");
  try {
    return openSync(log, "a+", 0o600);
  } catch (error) {
    throw new OptionError(`Cannot open the log ${log}: ${codeOf(error)}. Choose a file that you may read and write.`);
  }
}

function textSince(fd: number, start: number): string {
  const end = fstatSync(fd).size;
  const bytes = Buffer.alloc(Math.min(Math.max(end - start, 0), MOST_RELAYED_BYTES));
  return bytes.length > 0 ? bytes.toString("utf8", 0, readSync(fd, bytes, 0, bytes.length, end - bytes.length)) : "";
}

function nearestTsconfig(directory: string): string | undefined {
  const file = join(directory, "tsconfig.json");
  if (existsSync(file)) return file;
  return directory === "/" ? undefined : nearestTsconfig(dirname(directory));
}

/** tsx's compiler is a process that stays in the directory where tsx was loaded, so that must happen first, in /. */
function nodeArguments(backend: string): string[] {
  const ours = nodeArgumentsFor("./main", import.meta.url);
  if (ours.includes("--import") || !isModule(backend) || !/\.[cm]?tsx?$/.test(backend)) return ours;
  return ["--import", pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href, ...ours];
}

/** Resolves once the mount answers or the daemon has ended, with the status to exit with. */
export async function startDaemon({ backend, log, quiet, fd }: Plan): Promise<number> {
  if (fd !== undefined) {
    if (fd < 3) throw new OptionError("A daemon cannot serve descriptor 0, 1 or 2. Pass the device as 3 or higher.");
    checkDescriptor(fd);
  }
  const directory = workingDirectory();
  if (!directory.isWellFormed()) {
    throw new OptionError(`The working directory ${quote(directory)} is not UTF-8. Start a daemon from another one.`);
  }
  const output = openOutput(log);
  const start = fstatSync(output).size;
  const passed = Array.from({ length: (fd ?? 2) - 2 }, (_, index) => (index + 3 === fd ? fd : ("ignore" as const)));
  const tsconfig = process.env.TSX_TSCONFIG_PATH ?? nearestTsconfig(directory);
  const daemon = spawn(process.execPath, [...nodeArguments(backend), ...process.argv.slice(2)], {
    stdio: ["ignore", output, output, ...passed, "ipc"],
    env: {
      ...process.env,
      [STARTED_IN]: directory,
      TSX_TSCONFIG_PATH: tsconfig && resolve(tsconfig),
      // For CommonJS, esbuild's thread would start a lasting process in the directory that is current by then.
      ESBUILD_WORKER_THREADS: "0",
    },
    cwd: "/",
    detached: true,
  });
  const outcome = await new Promise<{ mountpoint: string } | { status: number | null; signal: string | null }>(
    (resolve, reject) => {
      daemon.on("error", reject).on("close", (status, signal) => resolve({ status, signal }));
      // The backend may send messages too.
      daemon.on("message", (message: { fusewireMounted?: string } | null) => {
        if (message?.fusewireMounted) resolve({ mountpoint: message.fusewireMounted });
      });
    },
  );
  const printed = textSince(output, start);
  closeSync(output);
  process.stderr.write(printableLines(printed));

  if (!("mountpoint" in outcome)) {
    const { status, signal } = outcome;
    if (!status || !printed) {
      console.error(`fusewire: The daemon ended with ${signal ?? `status ${status}`} before its mount answered.`);
    }
    return status || ExitStatus.failed;
  }
  if (daemon.connected) daemon.disconnect();
  daemon.unref();
  const lines = [
    `Mounted ${backend} on ${outcome.mountpoint}, served by process ${daemon.pid}.`,
    log === undefined ? "Its errors are discarded; --log FILE would keep them." : `Its errors go to ${log}.`,
    `To stop, ${howToUnmount(outcome.mountpoint)}`,
  ];
  if (!quiet) console.log(lines.map(printable).join("\n"));
  return ExitStatus.done;
}

interface Starter {
  /** Lets go of the starter's directory, and lets it return. */
  ready(mountpoint: string, hasLog: boolean): void;
}

/** In the daemon, returns its link to the process that waits for it. Elsewhere, undefined. */
export function meetStarter(): Starter | undefined {
  const directory = process.env[STARTED_IN];
  if (directory === undefined || !process.send) return undefined;
  delete process.env[STARTED_IN];
  // A starter that was interrupted or timed out has reported a failure, so no mount may follow.
  const giveUp = () => process.exit(ExitStatus.failed);
  if (!process.connected) giveUp();
  process.on("disconnect", giveUp);
  // A backend that waits for nothing must end the daemon, as it would in the foreground.
  process.channel?.unref();
  if (directory !== "/") process.chdir(directory);
  return {
    ready(mountpoint, hasLog) {
      process.chdir("/");
      if (!hasLog) {
        const nowhere = openSync("/dev/null", "w");
        for (const stream of [1, 2]) replaceDescriptor(stream, nowhere);
        closeSync(nowhere);
      }
      process.off("disconnect", giveUp);
      process.send?.({ fusewireMounted: mountpoint }, (error: Error | null) => error && giveUp());
    },
  };
}
