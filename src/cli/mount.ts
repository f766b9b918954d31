import type { Command } from "commander";
import { printable } from "../../protocol/names.ts";
import { shellWord } from "../mount/errors.ts";
import { givenDescriptor } from "../mount/flags.ts";
import { escapeOption, OptionError, optionHelp, parseOptionLists } from "../options/index.ts";
import { backendHelp, mountBackend } from "../server/index.ts";
import { collect } from "./arguments.ts";
import { ExitStatus, exitStatusFor } from "./failure.ts";
import { howToUnmount, isDescriptor } from "./hints.ts";
import { addObservingFlags, type ObservingFlags, observingOptions } from "./observing.ts";

const indented = (lines: readonly string[]) => lines.map((line) => `  ${line}`).join("\n");

const details = () => `
Backends:
${indented(backendHelp())}
  ./my-fs.ts   a module that exports a filesystem, or a function of the other options

Mount options (write \\, for a comma in a value):
${indented(optionHelp())}
`;

const LINGER_MILLISECONDS = 200;

interface Flags extends ObservingFlags {
  readonly options?: string[];
  readonly daemon?: boolean;
  readonly log?: string;
  readonly quiet?: boolean;
  readonly transport?: string;
  readonly threads?: string;
  readonly passthrough?: boolean;
  readonly supervise?: boolean;
  readonly watch?: boolean;
}

/** These flags are also -o options, for fstab. */
function optionsFromFlags(flags: Flags): string[] {
  return (["transport", "threads", "passthrough", "supervise", "watch"] as const).flatMap((name) => {
    const value = flags[name];
    if (value === undefined) return [];
    return typeof value === "string" ? `${name}=${escapeOption(value)}` : name;
  });
}

function greet(backend: string, directory: string): void {
  const word = shellWord(directory);
  const example =
    backend === "memory" ? `echo hello > ${word}/greeting && cat ${word}/greeting && df -h ${word}` : `ls -l ${word}`;
  const mounted = `Mounted ${backend} on ${directory}.`;
  const lines = [
    ...(isDescriptor(directory) ? [mounted] : [`${mounted} In another terminal, try:`, `  ${example}`]),
    `To stop, press Ctrl-C or ${howToUnmount(directory)}`,
  ];
  console.log(lines.map(printable).join("\n"));
}

/** The first signal unmounts, waiting for the filesystem to finish. A second one does not wait. */
function answerSignals(mounting: ReturnType<typeof mountBackend>, supervised = false, quiet = false): void {
  let stopping = false;
  const stop = () => {
    if (stopping) process.exit(ExitStatus.failed);
    stopping = true;
    mounting.then((mounted) => mounted[Symbol.asyncDispose]()).catch((error) => process.exit(exitStatusFor(error)));
  };
  const restart = async () => {
    const mounted = await mounting.catch(() => undefined);
    await mounted
      ?.restart?.()
      .then(() => quiet || stopping || console.log("A new server has taken over."), exitStatusFor);
  };
  process
    .on("SIGINT", stop)
    .on("SIGTERM", stop)
    .on("SIGHUP", supervised ? restart : stop);
}

async function run(backend: string, directory: string, flags: Flags): Promise<void> {
  const options = parseOptionLists([...(flags.options ?? []), ...optionsFromFlags(flags)]);
  if (flags.log !== undefined && !flags.daemon) throw new OptionError("--log needs --daemon.");
  const daemon = flags.daemon ? await import("./daemon.ts") : undefined;
  const starter = daemon?.meetStarter();
  if (daemon && !starter) {
    const { log, quiet } = flags;
    process.exitCode = await daemon.startDaemon({ backend, log, quiet, fd: givenDescriptor(directory, options.mount) });
    return;
  }
  const mounting = mountBackend(backend, options.backend, directory, {
    ...options.mount,
    ...observingOptions(flags),
    unmountOnSignal: false,
  });
  answerSignals(mounting, options.mount.supervise || options.mount.watch, flags.quiet);
  const mounted = await mounting;
  if (starter) starter.ready(mounted.mountpoint, flags.log !== undefined);
  else if (!flags.quiet) greet(backend, mounted.mountpoint);
  const reason = await mounted.closed;
  if (reason === "aborted") throw new Error(`The connection of ${mounted.mountpoint} was aborted. Mount it again.`);
  if (!flags.quiet)
    console.log(printable(`Unmounted ${mounted.mountpoint}${reason === "external" ? " from outside" : ""}.`));
}

export function addMountCommand(program: Command): void {
  const mount = program
    .command("mount")
    .description("mount a filesystem and serve it until it is unmounted")
    .argument("<backend>", "what to serve")
    .argument("<dir>", "the directory to mount on")
    .option("-o, --options <list>", "comma-separated options; may be repeated", collect)
    .option("--daemon", "return once the mount answers, and serve in the background")
    .option("--log <file>", "append the daemon's output to a file; otherwise it is discarded")
    .option("-q, --quiet", "print only errors");
  addObservingFlags(mount)
    .option("--supervise", "serve in a child process, and replace it when it dies or on SIGHUP")
    .option("--watch", "as --supervise, and also when the module's source changes")
    .option("--transport <name>", "device (the default) or uring")
    .option("--passthrough", "let the kernel read and write backing files itself")
    .option("--threads <count>", "serve in that many workers; several need a threadSafe module")
    .addHelpText("after", details)
    .action((backend: string, directory: string, flags: Flags) =>
      // A module may have left a timer or a socket behind.
      run(backend, directory, flags).finally(() => setTimeout(() => process.exit(), LINGER_MILLISECONDS).unref()),
    );

  program
    .command("remount")
    .description("make a FUSE mount read-only or writable, or change its other flags")
    .argument("<dir>", "where it is mounted")
    .requiredOption("-o, --options <list>", "ro, rw, noexec, nosuid and the like; the others stay", collect)
    .action(async (directory: string, { options }: { options: string[] }) => {
      await (await import("./remount.ts")).remountCommand(directory, options);
    });
}
