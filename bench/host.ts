// Serves a backend on the built library and speaks the control protocol of server.ts, with more commands for the
// health checks. It is compiled apart from the library, so it imports only types from there.
//
//   node --expose-gc host.js LIBRARY_URL [--backend memory|inodes|paths|mirror:DIR|MODULE] [--options JSON]
//                            [--fill NAMES] [--slow getattr|write] MOUNTPOINT
import { createInterface } from "node:readline";
import { parseArgs } from "node:util";
import type * as Fusewire from "fusewire";
import { onInodes, onPaths } from "./flat/filesystems.ts";
import { Store } from "./flat/store.ts";
import type { Usage } from "./server.ts";

export interface Footprint extends NodeJS.MemoryUsage {
  readonly pending: number;
}

export interface HostOptions extends Fusewire.WorkerMountOptions {
  readonly supervise?: boolean;
}

const TIMER_MILLISECONDS = 10;

const { values, positionals } = parseArgs({
  options: {
    backend: { type: "string", default: "memory" },
    fill: { type: "string" },
    options: { type: "string", default: "{}" },
    slow: { type: "string" },
  },
  allowPositionals: true,
});
const [library, mountpoint] = positionals as [string, string];
const { fromPaths, memory, mirror, mount, mountInWorker, mountSupervised }: typeof Fusewire = await import(library);

const FILE_MODE = 0o100644;

/** The names for `--fill`. They are of one length, so that every reply holds as many. */
function* names(): Generator<string> {
  for (let index = 0; index < Number(values.fill ?? 0); index++) yield `file-${String(index).padStart(10, "0")}`;
}

function filledStore(): Store {
  const store = new Store();
  for (const name of names()) store.create(name, FILE_MODE);
  return store;
}

const backends = {
  inodes: () => onInodes(filledStore()),
  paths: () => fromPaths(onPaths(filledStore())),
  memory() {
    const filesystem = memory(values.fill ? { maxInodes: Number(values.fill) + 1 } : {});
    const caller = { uid: 0, gid: 0, pid: 0, signal: new AbortController().signal };
    for (const name of names()) filesystem.mknod?.({ parent: 1, name, mode: FILE_MODE, rdev: 0, caller });
    return filesystem;
  },
};

let gate: Promise<void> | undefined;
let openGate = () => {};

/** Makes a handler wait for as long as the gate is shut. */
function gated<Request, Result>(handler: (request: Request) => Result | PromiseLike<Result>) {
  return (request: Request) => (gate ? gate.then(() => handler(request)) : handler(request));
}

function mountBackend(backend: string, { supervise, ...options }: HostOptions): Promise<Fusewire.Mounted> {
  if (supervise) return mountSupervised(backend, mountpoint, options);
  if (options.threads) return mountInWorker(backend, mountpoint, options);
  if (backend.startsWith("mirror:")) return mount(mirror(backend.slice("mirror:".length)), mountpoint, options);
  const filesystem: Fusewire.Filesystem = backends[backend as keyof typeof backends]();
  if (values.slow === "getattr" && filesystem.getattr) filesystem.getattr = gated(filesystem.getattr.bind(filesystem));
  if (values.slow === "write" && filesystem.write) filesystem.write = gated(filesystem.write.bind(filesystem));
  return mount(filesystem, mountpoint, options);
}

const mounted = await mountBackend(values.backend, JSON.parse(values.options));

let timer: NodeJS.Timeout | undefined;
const lateness: number[] = [];

function armTimer(): void {
  const due = performance.now() + TIMER_MILLISECONDS;
  timer = setTimeout(() => {
    lateness.push(performance.now() - due);
    armTimer();
  }, TIMER_MILLISECONDS);
}

const commands = {
  usage(): Usage {
    const { user, system } = process.cpuUsage();
    const counts = Object.entries(mounted.stats().operations).map(([name, operation]) => [name, operation.count]);
    return { cpuSeconds: (user + system) / 1e6, requests: Object.fromEntries(counts) };
  },
  footprint: (): Footprint => ({ ...process.memoryUsage(), pending: mounted.stats().pending }),
  collect: () => globalThis.gc?.(),
  "start-timer": armTimer,
  "stop-timer"(): number[] {
    clearTimeout(timer);
    return lateness.splice(0);
  },
  hold() {
    gate = new Promise((resolve) => {
      openGate = resolve;
    });
  },
  release() {
    gate = undefined;
    openGate();
  },
};

console.log(JSON.stringify({ version: `Node ${process.versions.node}` }));
for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(commands[line as keyof typeof commands]() ?? null));
}
await mounted.unmount();
