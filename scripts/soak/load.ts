// Servers that stay up while stress-ng and fio work on each in turn.
import assert from "node:assert/strict";
import { chmodSync, writeFileSync } from "node:fs";
import { appendFile, readFile, unlink } from "node:fs/promises";
import { join } from "node:path";
import { mixedFio, readTree, STRESSORS, stressNg } from "./clients.ts";
import type { Footprint, Serving } from "./host/main.ts";
import { checkFlat, pathTo, type Server, type Stage } from "./stage.ts";

const THREADED = pathTo("../../examples/threads.ts");
const BACKENDS = ["memory", "mirror", "overlay", "paths", "fromNodeFs", "tree"];
/** Stressors that need what a backend lacks: xattrs, or room for a file of 128 MiB. */
const BEYOND: Partial<Record<string, string[]>> = { paths: ["xattr", "copy-file"], fromNodeFs: ["xattr"] };
const STRESSORS_AT_ONCE = 8;
/** Enough visits for every stressor to have run before memory is first compared. */
const VISITS_TO_COMPARE = (3 * STRESSORS.length) / STRESSORS_AT_ONCE;

export function servings(uring: boolean, passthrough: boolean): Map<string, Serving> {
  const all = new Map<string, Serving>();
  for (const transport of uring ? (["device", "uring"] as const) : (["device"] as const)) {
    for (const backend of BACKENDS) all.set(`${backend}, ${transport}`, { backend, options: { transport } });
    all.set(`two threads, ${transport}`, { backend: THREADED, options: { transport, threads: 2 } });
    const backend = transport === "device" ? "overlay" : "mirror";
    if (passthrough) all.set(`${backend}, ${transport}, passthrough`, { backend, options: { transport, passthrough } });
  }
  if (passthrough) all.set("mirror, device, passthrough", { backend: "mirror", options: { passthrough } });
  for (const backend of ["exclusive mirror", "exclusive overlay"])
    all.set(`${backend}, device`, { backend, options: {} });
  return all.set("memory, device, writeback cache", { backend: "memory", options: { writebackCache: true } });
}

/** The least of each figure, as a leak raises that and a busy moment does not. */
function floorOf(footprints: readonly Footprint[]): Footprint {
  const least = (figure: keyof Footprint) => Math.min(...footprints.map((footprint) => footprint[figure]));
  return {
    heap: least("heap"),
    resident: least("resident"),
    descriptors: least("descriptors"),
    threads: least("threads"),
  };
}

export class Loaded {
  readonly #server: Server;
  readonly #backend: string;
  readonly #footprints: Footprint[] = [];
  #turn: number;
  #checked = 0;

  constructor(server: Server, backend: string, turn: number) {
    this.#server = server;
    this.#backend = backend;
    this.#turn = turn;
  }

  /** `turn` picks the stressors to begin with. */
  static async start(stage: Stage, serving: Serving, turn: number): Promise<Loaded> {
    const server = await stage.serve(serving);
    if (serving.backend === THREADED) chmodSync(server.mountpoint, 0o777);
    return new Loaded(server, serving.backend, turn);
  }

  async visit(seconds: number): Promise<void> {
    const outcomes = await Promise.allSettled(this.#clients(seconds, this.#turn++));
    for (const outcome of outcomes) {
      if (outcome.status === "rejected") throw outcome.reason;
      this.#checked += outcome.value ?? 0;
    }
    await this.#server.isAtRest();
    this.#footprints.push(await this.#server.ask("footprint"));
  }

  /** Compares the last third of the visits with the middle one, and ends the server. */
  async finish(mustCompare: boolean): Promise<string> {
    const { requests } = await this.#server.isAtRest();
    await this.#server.finish();
    const visits = this.#footprints.length;
    const work = `${visits} visits, ${requests} requests, ${Math.round(this.#checked / 2 ** 20)} MiB verified`;
    if (visits < VISITS_TO_COMPARE) {
      assert.ok(!mustCompare, `${visits} visits are too few to tell whether memory is flat`);
      return work;
    }
    const third = Math.floor(visits / 3);
    return `${work}; ${checkFlat(floorOf(this.#footprints.slice(third, 2 * third)), floorOf(this.#footprints.slice(-third)))}`;
  }

  #clients(seconds: number, turn: number): Promise<number | undefined>[] {
    const { mountpoint } = this.#server;
    if (this.#backend === "tree") return [readTree(mountpoint, seconds)];
    // The threaded example has no directories, and every stressor makes one.
    if (this.#backend === THREADED) return [this.#verify(seconds, turn)];
    const beyond = BEYOND[this.#backend] ?? [];
    const groups = STRESSORS.length / STRESSORS_AT_ONCE;
    const stressors = STRESSORS.filter((name, index) => index % groups === turn % groups && !beyond.includes(name));
    const clients = [stressNg(mountpoint, stressors, seconds).then(() => 0), this.#verify(seconds, turn)];
    return this.#backend.endsWith("overlay") ? [...clients, this.#copyUp(turn)] : clients;
  }

  async #verify(seconds: number, turn: number): Promise<number> {
    const deadline = performance.now() + seconds * 1000;
    let checked = 0;
    do checked += await mixedFio(this.#server.mountpoint, turn + checked);
    while (performance.now() < deadline);
    return checked;
  }

  async #copyUp(turn: number): Promise<number> {
    const [lower, merged] = [join(this.#server.storage, "lower", `${turn}`), join(this.#server.mountpoint, `${turn}`)];
    const content = Buffer.alloc(2 ** 20, `${turn} `);
    writeFileSync(lower, content);
    await appendFile(merged, "more");
    assert.ok(Buffer.concat([content, Buffer.from("more")]).equals(await readFile(merged)), "a copy has a wrong byte");
    assert.ok(content.equals(await readFile(lower)), "the lower layer was written");
    await unlink(merged);
    return content.length;
  }
}
