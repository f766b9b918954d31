// fusewire/trace: reads and replays recorded traffic, with no mount and no native code.
export { TraceError } from "../recording/index.ts";
export { type Exchange, readExchanges } from "./replay/exchanges.ts";
export { replay } from "./replay/index.ts";
export type { Aspect, ReplayOptions } from "./replay/options.ts";
export type { Difference, Omission, ReplayResult } from "./replay/result.ts";
