import { performance } from "node:perf_hooks";
import { InitFlag, Opcode } from "../../../protocol/constants.ts";
import { Dispatcher } from "../../dispatch/dispatcher.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { TraceReader } from "../../recording/index.ts";
import { Peer } from "../../transport/peer.ts";
import { agreedBy, Translator } from "./dialects.ts";
import { Judge } from "./judge.ts";
import { Live } from "./live.ts";
import { rootOnly } from "./nodes.ts";
import type { Settings } from "./options.ts";
import { type Finding, Tally } from "./result.ts";
import { Runner } from "./runner.ts";
import { Schedule } from "./schedule.ts";
import type { Transcript } from "./transcript.ts";

/** Resolves with whether the work ended in time. */
async function within(seconds: number, work: Promise<unknown>): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<boolean>((resolve) => {
    timer = setTimeout(resolve, seconds * 1000, false);
  });
  return Promise.race([work.then(() => true), late]).finally(() => clearTimeout(timer));
}

function timedOut(operation: string, index: number, { timeout }: Settings): Finding {
  return { index, operation, aspect: "reply", expected: "success", actual: `no reply within ${timeout} s` };
}

/** Handlers get this long to stop before the backend is destroyed, which its own time comes on top of. */
const CLOSING_SECONDS = 2;

async function playFrom(reader: TraceReader, filesystem: Filesystem, settings: Settings, transcript?: Transcript) {
  const tally = new Tally();
  const schedule = new Schedule(reader, tally);
  const judge = new Judge(settings, tally, schedule);
  let first = schedule.next();
  const init = first?.opcode === Opcode.INIT ? first : undefined;
  const dialect = init && agreedBy(init);
  if (init) {
    tally.requests++;
    tally.sent++;
    first = schedule.next();
  }
  const writebackCache = ((dialect?.flags ?? 0n) & InitFlag.WRITEBACK_CACHE) !== 0n;
  transcript?.begin(reader.header, writebackCache ? InitFlag.WRITEBACK_CACHE : 0n);
  const dispatcher = new Dispatcher(filesystem, { stats: false, writebackCache, onError: settings.onError });
  const { header } = reader;
  const stage = { header, filesystem, live: new Live(dispatcher, transcript), judge, tally, nodes: rootOnly() };
  const runner = new Runner(stage, schedule, new Translator(header.architecture, dialect), settings);
  let seconds = 0;
  try {
    if (await within(settings.timeout, Promise.all([new Peer(dispatcher).init(), dispatcher.ready]))) {
      const start = performance.now();
      await runner.run(first);
      seconds = (performance.now() - start) / 1000;
    } else {
      judge.findings.push(timedOut("INIT", init?.arrived ?? -1, settings));
      runner.stopped = "timeout";
    }
    // Before closing, which would answer what the filesystem never did.
    transcript?.end();
  } finally {
    const closed = await within(settings.timeout + CLOSING_SECONDS, dispatcher.close());
    if (!closed && runner.stopped !== "timeout") judge.findings.push(timedOut("DESTROY", -1, settings));
  }
  return { findings: judge.findings, tally, stopped: runner.stopped, truncatedAt: reader.truncatedAt, seconds };
}

/** Plays a trace on one filesystem, from its `init` to its `destroy`. A `transcript` is given all that passes. */
export async function play(file: string, filesystem: Filesystem, settings: Settings, transcript?: Transcript) {
  const reader = new TraceReader(file);
  return playFrom(reader, filesystem, settings, transcript).finally(() => reader.close());
}

export type Outcome = Awaited<ReturnType<typeof play>>;
