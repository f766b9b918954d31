// Progress and patches, on a terminal or elsewhere.
import { constants } from "node:os";
import { decodeName, printable } from "../../../protocol/names.ts";
import type { Progress, WorkOptions } from "../../changes/types.ts";
import { dieOf } from "../../sys/process/lifetime.ts";
import { write } from "../../trace/show/print.ts";
import { bytesText, countText } from "../../trace/show/text.ts";

/** How long until progress is first shown, and then between its lines. */
const PACE = { terminal: { first: 500, next: 100 }, log: { first: 2000, next: 2000 } };
const ERASE_LINE = "\r\x1b[K";
const STOPPING = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

function progressText({ step, done, total, bytes }: Progress): string {
  const count = total === undefined ? countText(done) : `${countText(done)} of ${countText(total)}`;
  return `fusewire: ${step} ${count}${bytes > 0 ? `, ${bytesText(bytes)}` : ""}`;
}

/** Runs long work with its progress on stderr. */
export async function withProgress<Result>(work: (options: WorkOptions) => Promise<Result>): Promise<Result> {
  const { stderr } = process;
  const { first, next } = stderr.isTTY ? PACE.terminal : PACE.log;
  let due = performance.now() + first;
  let isShown = false;
  const onProgress = (progress: Progress) => {
    if (performance.now() < due) return;
    due = performance.now() + next;
    isShown = true;
    stderr.write(stderr.isTTY ? ERASE_LINE + progressText(progress) : `${progressText(progress)}\n`);
  };
  try {
    return await work({ onProgress });
  } finally {
    if (isShown && stderr.isTTY) stderr.write(ERASE_LINE);
  }
}

/** Lets work clear up before a signal ends this process. A second signal does not wait. */
export async function stoppable<Result>(work: (signal: AbortSignal) => Promise<Result>, lastWords: () => void) {
  const controller = new AbortController();
  const stop = (signal: NodeJS.Signals) => controller.abort(constants.signals[signal]);
  for (const signal of STOPPING) process.once(signal, stop);
  try {
    return await work(controller.signal);
  } catch (error) {
    if (!controller.signal.aborted) throw error;
    lastWords();
    return dieOf(controller.signal.reason);
  } finally {
    for (const signal of STOPPING) process.off(signal, stop);
  }
}

const COLOURS: Readonly<Record<string, number>> = { "+": 32, "-": 31, "@": 36, d: 1 };

/** What a file holds must not drive the terminal, or hide from whoever reviews it. */
function forTerminal(piece: Buffer, hasColours: boolean): string {
  return decodeName(piece).replace(/[^\n]+/g, (line) => {
    const text = line.split("\t").map(printable).join("\t");
    const colour = hasColours && COLOURS[line.charAt(0)];
    return colour ? `\x1b[${colour}m${text}\x1b[m` : text;
  });
}

export async function printPatch(pieces: AsyncIterable<Buffer>, stream: NodeJS.WriteStream): Promise<void> {
  for await (const piece of pieces) {
    if (!(await write(stream, stream.isTTY ? forTerminal(piece, stream.hasColors()) : piece))) return;
  }
}
