// What the options, the filesystem and the kernel agree on for one connection.
export { Keeping } from "./keeping.ts";
export { type Agreement, negotiate, type Offer } from "./negotiate.ts";
export { type ConnectionOptions, type OwnProcess, type Settings, settingsFrom } from "./settings.ts";
export { maxPagesFor, readLimitOf, type TransferLimits, withinTransferLimits } from "./transfer-limits.ts";
