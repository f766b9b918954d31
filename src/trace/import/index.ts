import { decodeName } from "../../../protocol/names.ts";
import {
  Input,
  isSameFile,
  TraceError,
  type TraceHeader,
  type TraceRecord,
  writeTrace,
} from "../../recording/index.ts";
import { headerFromJsonLine, JsonLineParser } from "../json-lines.ts";
import { type Line, linesOf } from "./lines.ts";
import { StraceImport } from "./strace.ts";

export interface ImportOptions {
  /** Of the machine that the log comes from. Default: what JSON Lines say, or else this machine's. */
  readonly architecture?: "x64" | "arm64" | undefined;
}

export interface ImportSummary {
  readonly records: number;
  /** What the log lacks, in whole sentences. */
  readonly warnings: readonly string[];
}

interface Source {
  readonly header: TraceHeader;
  readonly records: Iterable<TraceRecord>;
  readonly warnings: readonly string[];
}

const LOOKS_LIKE_JSON = /^\s*(?:\{|\[\s*(?:\{|$))/;

function* prepend<Item>(first: Item | undefined, rest: Iterable<Item>): Generator<Item, void> {
  if (first !== undefined) yield first;
  yield* rest;
}

function fromJsonLines(input: Input, first: Line, rest: Iterable<Line>): Source {
  function parse<Result>(line: Line, parser: (text: string) => Result): Result {
    try {
      return parser(decodeName(Buffer.from(line.text, "latin1")));
    } catch (error) {
      if (error instanceof TraceError) input.fail(`on line ${line.number}, ${error.message}`);
      throw error;
    }
  }
  function* records(): Generator<TraceRecord, void> {
    const parser = new JsonLineParser();
    for (const line of rest) yield parse(line, (text) => parser.parse(text));
  }
  return { header: parse(first, headerFromJsonLine), records: records(), warnings: [] };
}

function fromStrace(input: Input, lines: Iterable<Line>): Source {
  const strace = new StraceImport(input);
  const records = strace.records(lines);
  const first = records.next().value ?? undefined;
  return { header: strace.header, records: prepend(first, records), warnings: strace.warnings };
}

/**
 * Converts strace output or JSON Lines into a trace with mode 0600. If that fails, `file` stays as it was.
 * @throws TraceError, naming the line, if the log cannot be read, or Error if the trace cannot be written.
 */
export function importTrace(log: string, file: string, options: ImportOptions = {}): ImportSummary {
  const input: Input = new Input(log);
  try {
    if (isSameFile(log, file)) input.fail("the trace would replace it. Name another file for the trace");
    const lines = linesOf(input);
    const first = lines.next().value;
    if (!first) input.fail("it is empty");
    const { header, records, warnings } = LOOKS_LIKE_JSON.test(first.text)
      ? fromJsonLines(input, first, lines)
      : fromStrace(input, prepend(first, lines));
    const architecture = options.architecture ?? header.architecture;
    return { records: writeTrace(file, { ...header, architecture }, records), warnings };
  } finally {
    input.close();
  }
}
