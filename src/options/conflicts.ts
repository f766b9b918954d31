// What cannot be combined, and why.
import { OptionError } from "./rules.ts";
import type { AnyOptions } from "./table.ts";
import { escapeOption, parseOptionLists, splitOptions } from "./text.ts";

/** Gives the reason if the options will not do. */
type Objection = (options: AnyOptions) => string | false | undefined;

const noneOf =
  (keys: readonly (keyof AnyOptions)[], reason: string): Objection =>
  (options) =>
    keys.some((key) => options[key] !== undefined) && reason;

const nothingBut =
  (keys: readonly (keyof AnyOptions)[], reason: string): Objection =>
  (options) =>
    Object.keys(options).some((given) => !keys.some((key) => key === given)) && reason;

/** By the option or the command that objects. */
const CONFLICTS = {
  fd: [
    ({ method = "auto", idmap }) =>
      (method !== "auto" || idmap !== undefined) &&
      "A descriptor that is already mounted takes neither method nor idmap",
  ],
  idmap: [
    ({ method = "auto" }) =>
      method !== "auto" && method !== "fsmount" && `The option idmap needs the method fsmount, not ${method}`,
    ({ defaultPermissions }) =>
      defaultPermissions === false &&
      "The option idmap needs default permissions, as handlers cannot tell who is calling",
  ],
  threads: [noneOf(["record"], "A recording needs one thread to see every request")],
  supervise: [
    noneOf(["threads"], "Threads cannot be supervised: no one of them knows all that a new server needs"),
    ({ transport }) =>
      transport === "uring" && "io_uring cannot be supervised: the kernel does not send a ring's requests again",
    ({ passthrough }) =>
      passthrough && "Passthrough cannot be supervised: a new server would not know the backing files",
    noneOf(["record"], "A recording cannot be supervised: a new server would start the trace afresh"),
  ],
  // These are no errors: the mount says so, and goes on without passthrough.
  passthrough: [
    ({ writebackCache }) => writebackCache && "the kernel cannot combine passthrough with the writeback cache",
    noneOf(["record"], "a recording would miss what passthrough carries"),
    noneOf(["threads"], "passthrough needs one thread to see every open"),
  ],
  "fusewire run": [
    noneOf(["fd", "method", "idmap"], '"fusewire run" makes its own mount'),
    noneOf(["threads", "supervise", "watch"], '"fusewire run" has one server, with one thread. Use "fusewire mount"'),
  ],
  "fusewire bench": [
    noneOf(["fd"], "the benchmark makes its own mount"),
    noneOf(["supervise", "watch"], "a supervised server cannot be counted. Mount it, and measure it with --dir"),
  ],
  "fusewire bench --no-mount": [
    nothingBut(
      // biome-ignore format: one name a line would hide the table
      ["readOnly", "entryTimeout", "attrTimeout", "negativeTimeout", "writebackCache", "maxWrite", "poolSize", "requestTimeout", "stats"],
      "--no-mount runs the dispatcher alone",
    ),
  ],
  "fusewire replay": [nothingBut([], "a replay mounts nothing, so -o takes only the backend's own options")],
  "fusewire replay --against": [nothingBut([], "--against-options takes only the reference's own options")],
} satisfies Record<string, readonly Objection[]>;

type Command = Extract<keyof typeof CONFLICTS, `fusewire ${string}`>;
type Feature = Exclude<keyof typeof CONFLICTS, Command>;

/** Why a feature cannot be used with these options, if it cannot. */
export function conflictWith(feature: Feature, options: AnyOptions): string | undefined {
  return CONFLICTS[feature].map((objection: Objection) => objection(options)).find(Boolean) || undefined;
}

/** @throws OptionError saying why a feature cannot be used with these options. */
export function refuseConflicts(feature: Feature, options: AnyOptions): void {
  const reason = conflictWith(feature, options);
  if (reason) throw new OptionError(`${reason}.`);
}

/** @throws OptionError naming, as it was typed, an option in the `-o` lists that the command cannot honour. */
export function refuseUnusable(command: Command, lists: readonly string[]): void {
  for (const objection of CONFLICTS[command]) {
    for (const option of lists.flatMap(splitOptions)) {
      const reason = objection(parseOptionLists([escapeOption(option)]).mount);
      if (reason) throw new OptionError(`The option ${option.split("=")[0]?.trim()} cannot be used here: ${reason}.`);
    }
  }
}
