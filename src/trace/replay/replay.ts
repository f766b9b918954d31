import { performance } from "node:perf_hooks";
import { InitFlag, Opcode } from "../../../protocol/constants.ts";
import { Dispatcher } from "../../dispatch/dispatcher.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { Peer } from "../../testing/peer.ts";
import { TraceReader } from "../format/reader.ts";
import { coverageFinding } from "./coverage.ts";
import { agreedBy, Translator } from "./dialects.ts";
import { describeFindings } from "./differences.ts";
import type { Finding } from "./finding.ts";
import { Judge } from "./judge.ts";
import { Live } from "./live.ts";
import { rootOnly } from "./nodes.ts";
import { type ReplayOptions, type Settings, settingsFrom } from "./options.ts";
import { type ReplayResult, Tally } from "./result.ts";
import { Runner } from "./runner.ts";
import { Schedule } from "./schedule.ts";
import { pathOf, withRereadable } from "./source.ts";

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

async function play(reader: TraceReader, filesystem: Filesystem, settings: Settings) {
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
  const dispatcher = new Dispatcher(filesystem, { stats: false, writebackCache, onError: settings.onError });
  const { header } = reader;
  const stage = { header, filesystem, live: new Live(dispatcher), judge, tally, nodes: rootOnly() };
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
  } finally {
    const closed = await within(settings.timeout + CLOSING_SECONDS, dispatcher.close());
    if (!closed && runner.stopped !== "timeout") judge.findings.push(timedOut("DESTROY", -1, settings));
  }
  // After a difference, what could not be sent mostly follows from it.
  const shortfall = judge.wants("coverage") && judge.findings.length === 0 && coverageFinding(tally);
  if (shortfall) judge.findings.push(shortfall);
  return { findings: judge.findings, tally, stopped: runner.stopped, seconds };
}

/**
 * Sends a trace's requests to a filesystem through the dispatcher, with no mount, and compares the replies by meaning.
 * The filesystem should hold what the recorded one did at the start. It is written to, and destroyed at the end.
 * A difference or a timeout is part of the result, not an error.
 * @throws TraceError for an unreadable trace, TypeError for a bad option, or what the filesystem's `init` throws.
 */
export async function replay(
  file: string | URL,
  filesystem: Filesystem,
  options: ReplayOptions = {},
): Promise<ReplayResult> {
  const settings = settingsFrom(options);
  return withRereadable(pathOf(file), async (path) => {
    const reader = new TraceReader(path);
    const { findings, tally, stopped, seconds } = await play(reader, filesystem, settings).finally(() =>
      reader.close(),
    );
    return {
      differences: describeFindings(path, findings),
      requests: tally.requests,
      sent: tally.sent,
      added: tally.added,
      notSent: tally.notSent.list(),
      notCompared: tally.notCompared.list(),
      stopped,
      truncatedAt: reader.truncatedAt,
      seconds,
      requestsPerSecond: seconds > 0 ? tally.sent / seconds : 0,
    };
  });
}

/** The operation of the trace's first request that would change a filesystem, if it has any. */
export function firstWrite(file: string): string | undefined {
  const reader = new TraceReader(file);
  try {
    const schedule = new Schedule(reader, new Tally());
    for (let step = schedule.next(); step; step = schedule.next()) if (step.writes) return step.name;
    return undefined;
  } finally {
    reader.close();
  }
}
