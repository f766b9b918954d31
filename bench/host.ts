// Serves `memory` from the built library and speaks the control protocol of server.ts, with more commands for the
// health checks. It is compiled on its own, so it imports only types from the project.
//
//   node --expose-gc host.js LIBRARY_URL [--no-spin] [--slow getattr|write] MOUNTPOINT
import { createInterface } from "node:readline";
import { parseArgs } from "node:util";
import type * as Fusewire from "fusewire";
import type { Usage } from "./server.ts";

export interface Footprint extends NodeJS.MemoryUsage {
  readonly pending: number;
}

const TIMER_MILLISECONDS = 10;

const { values, positionals } = parseArgs({
  options: { "no-spin": { type: "boolean" }, slow: { type: "string" } },
  allowPositionals: true,
});
const [library, mountpoint] = positionals as [string, string];
const { memory, mount }: typeof Fusewire = await import(library);

let gate: Promise<void> | undefined;
let openGate = () => {};

/** Makes a handler wait for as long as the gate is shut. */
function gated<Request, Result>(handler: (request: Request) => Result | PromiseLike<Result>) {
  return (request: Request) => (gate ? gate.then(() => handler(request)) : handler(request));
}

const filesystem: Fusewire.Filesystem = memory();
if (values.slow === "getattr" && filesystem.getattr) filesystem.getattr = gated(filesystem.getattr.bind(filesystem));
if (values.slow === "write" && filesystem.write) filesystem.write = gated(filesystem.write.bind(filesystem));
const mounted = await mount(filesystem, mountpoint, values["no-spin"] ? { spin: false } : {});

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
