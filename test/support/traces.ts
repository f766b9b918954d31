import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { decodeTrace } from "../../src/recording/events.ts";
import { TraceReader } from "../../src/recording/reader.ts";
import { importTrace } from "../../src/trace/import/index.ts";
import { scratchDirectory } from "./mounts.ts";
import { PROJECT } from "./processes.ts";

export const FIXTURES = `${PROJECT}fixtures/traces`;
export const FIXTURE_NAMES = readdirSync(FIXTURES).filter((name) => /\.s?trace$/.test(name));

/** The path of a fixture as a trace. An strace log is imported first. */
export function fixtureTrace(name) {
  if (name.endsWith(".trace")) return join(FIXTURES, name);
  const file = join(scratchDirectory(), "imported.trace");
  importTrace(join(FIXTURES, name), file);
  return file;
}

export function readWhole(file) {
  const reader = new TraceReader(file);
  const records = [...reader];
  return { header: reader.header, records, events: [...decodeTrace(records)], truncatedAt: reader.truncatedAt };
}

/** Imports a text, and returns the trace with the import's warnings. */
export function importText(text, directory = scratchDirectory()) {
  const [log, file] = [join(directory, "log"), join(directory, "out.trace")];
  writeFileSync(log, text);
  return { ...importTrace(log, file), ...readWhole(file), file };
}
