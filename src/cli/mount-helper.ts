// For the type fuse.fusewire, mount(8) runs mount.fuse3, which runs: fusewire BACKEND DIR -o OPTIONS
import type { Command } from "commander";
import { escapeOption, isRemountable, splitOptions } from "../options/index.ts";

/** Options that are meant for mount(8) and systemd. */
const NOT_OURS = /^(_netdev|nofail|(no)?(auto|user|users|owner|group)|[xX]-.*|(comment|u?helper)=.*)$/s;

/**
 * mount(8) drops `dev` and `suid`, and mount.fuse3 appends them unasked, so wanting them takes names of their own.
 * mount(8) also moves `nodev` and `nosuid` to the front, so those win wherever they stand.
 */
function withSafeDefaults(options: readonly string[]): string[] {
  const kept = [...options];
  for (const name of ["suid", "dev"]) if (!options.includes(`no${name}`) && kept.at(-1) === name) kept.pop();
  const refusals = options.filter((option) => option === "nosuid" || option === "nodev");
  return [...kept.map((option) => option.replace(/^allow_(?=(dev|suid)$)/, "")), ...refusals];
}

/** Rewrites mount.fuse3's arguments as one of our commands. Any others are returned as they are. */
export function fromMountHelper(argv: readonly string[], program: Command): readonly string[] {
  const [backend = "", directory = "", flag, list = "", ...more] = argv.slice(2);
  const isCommand = program.commands.some((command) => [command.name(), ...command.aliases()].includes(backend));
  if (isCommand || backend.startsWith("-") || flag !== "-o" || more.length > 0) return argv;

  const options = withSafeDefaults(splitOptions(list)).filter((option) => !NOT_OURS.test(option));
  const as = (command: string, flags: string[], kept: string[], ...operands: string[]) => {
    const joined = kept.map(escapeOption).join(",");
    return [...argv.slice(0, 2), command, ...flags, "-o", joined, "--", ...operands];
  };
  // mount(8) repeats all the options that the mount was made with.
  if (options.includes("remount")) return as("remount", [], options.filter(isRemountable), directory);
  const isLog = (option: string) => option.startsWith("log=");
  const flags = ["--daemon", "--quiet", ...options.filter(isLog).map((option) => `--${option}`)];
  return as(
    "mount",
    flags,
    options.filter((option) => !isLog(option)),
    backend,
    directory,
  );
}
