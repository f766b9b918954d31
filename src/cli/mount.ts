import type { Command } from "commander";
import { printable } from "../../protocol/names.ts";
import { shellWord } from "../mount/errors.ts";
import { loadBackend } from "../server/load-backend.ts";
import { mount } from "../server/mount.ts";
import type { Mounted } from "../server/mounted.ts";
import { parseOptionLists } from "../server/option-text.ts";
import { ExitStatus, exitStatusFor } from "./failure.ts";

const DETAILS = `
Backends:
  memory       files in RAM; takes size=512M, nr_inodes=N, mode=OCTAL, uid=N, gid=N
  hello        one read-only file
  mirror:DIR   a directory of the host; takes locks
  ./my-fs.ts   a module that exports a filesystem, or a function of the other options

Mount options (write \\, for a comma in a value):
  ro, rw, allow_other, no_default_permissions, fsname=NAME, subtype=NAME
  dev, suid, noexec, nosymfollow, sync, dirsync, and their opposites
  relatime, noatime, strictatime, nodiratime, lazytime
  entry_timeout=1, attr_timeout=1, negative_timeout=0   seconds of caching
  writeback          let the kernel gather writes
  request_timeout=S  fail a request after S seconds
  max_read=1M, max_write=1M, max_background=256, pool_size=128M
  nospin, nohandoff  do not poll for the next request; do not share a client's CPU
  nostats            keep no statistics
  mkdir, clear_dead  create DIR; unmount a dead mount that is in the way
`;

interface Flags {
  readonly options?: string[];
  readonly debug?: boolean;
  readonly record?: string;
  readonly contents: boolean;
}

function greet(backend: string, directory: string): void {
  const word = shellWord(directory);
  const example =
    backend === "memory" ? `echo hello > ${word}/greeting && cat ${word}/greeting && df -h ${word}` : `ls -l ${word}`;
  const lines = [
    `Mounted ${backend} on ${directory}. In another terminal, try:`,
    `  ${example}`,
    `To stop, press Ctrl-C or run: fusewire unmount ${word}`,
  ];
  console.log(lines.map(printable).join("\n"));
}

/** The first signal unmounts, waiting for the filesystem to finish. A second one does not wait. */
function stopOnSignals(mounting: Promise<Mounted>): void {
  let stopping = false;
  const stop = () => {
    if (stopping) process.exit(ExitStatus.failed);
    stopping = true;
    mounting.then((mounted) => mounted[Symbol.asyncDispose]()).catch((error) => process.exit(exitStatusFor(error)));
  };
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, stop);
}

async function run(backend: string, directory: string, flags: Flags): Promise<void> {
  const options = parseOptionLists(flags.options ?? []);
  const filesystem = await loadBackend(backend, options.backend);
  const mounting = mount(filesystem, directory, {
    fsname: backend,
    ...options.mount,
    ...(flags.debug ? { debug: true } : {}),
    record: flags.record,
    recordContents: flags.contents,
    unmountOnSignal: false,
  });
  stopOnSignals(mounting);
  const mounted = await mounting;
  greet(backend, mounted.mountpoint);
  const reason = await mounted.closed;
  if (reason === "aborted")
    throw new Error(`The kernel aborted the connection of ${mounted.mountpoint}. Mount it again.`);
  console.log(printable(`Unmounted ${mounted.mountpoint}${reason === "external" ? " from outside" : ""}.`));
}

export function addMountCommand(program: Command): void {
  program
    .command("mount")
    .description("mount a filesystem and serve it until it is unmounted")
    .argument("<backend>", "what to serve")
    .argument("<dir>", "the directory to mount on")
    .option("-o, --options <list>", "comma-separated options; may be repeated", (list, lists: string[] = []) => [
      ...lists,
      list,
    ])
    .option("-d, --debug", "print each request and reply to stderr")
    .option("--record <file>", "write every message to a trace file")
    .option("--no-contents", "leave the contents of files out of the trace")
    .addHelpText("after", DETAILS)
    .action(run);
}
