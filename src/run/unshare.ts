// Node has threads, so it cannot enter a user namespace itself. util-linux's unshare does it between two execs.
import { spawnSync } from "node:child_process";
import { quote } from "../../protocol/names.ts";
import { codeOf, MountError } from "../mount/errors.ts";
import { OptionError } from "../options/index.ts";
import { execute } from "../sys/process/lifetime.ts";

export interface IdMaps {
  readonly mapRootUser?: boolean;
  readonly mapUser?: string;
  readonly mapGroup?: string;
  readonly mapUsers?: string;
  readonly mapGroups?: string;
}

export function cannotStartUnshare(failure: unknown): MountError {
  const code = codeOf(failure);
  const cause = code === "ENOENT" ? "it is not on the PATH. Install util-linux" : code;
  return new MountError(code, `Cannot start unshare, which makes the namespaces: ${cause}.`);
}

/** The flags for users or for groups. Our own id is always mapped, since the server could do nothing otherwise. */
function mapFlags(
  kind: "user" | "group",
  own: number,
  single: string | undefined,
  range: string | undefined,
): string[] {
  if (range === undefined) return [`--map-${kind}=${single ?? own}`];
  if (!/^\d{1,10}:\d{1,10}:[1-9]\d{0,9}$/.test(range)) {
    throw new OptionError(`--map-${kind}s takes INNER:OUTER:COUNT, such as 1:100000:65536, not ${quote(range)}.`);
  }
  const [inner, outer, count] = range.split(":").map(Number) as [number, number, number];
  const covered = single === undefined && own >= outer && own < outer + count;
  // The order with commas is the one that every version takes.
  return [...(covered ? [] : [`--map-${kind}=${single ?? own}`]), `--map-${kind}s=${outer},${inner},${count}`];
}

/** What unshare says if it cannot make a mount namespace with these flags. */
function complaintAbout(flags: readonly string[]): string | undefined {
  const trial = spawnSync("unshare", [...flags, "--mount", "--", "unshare", "--version"], { encoding: "utf8" });
  if (trial.error) throw cannotStartUnshare(trial.error);
  return trial.status === 0 ? undefined : trial.stderr.trim().replaceAll("\n", " ");
}

/**
 * Replaces this process with `argv` in a new user namespace, unless it is root and no maps are asked for. `argv` is
 * called only then.
 * @throws MountError if there can be no such namespace.
 */
export function enterUserNamespaceIfNeeded(maps: IdMaps, argv: () => readonly string[]): void {
  const [uid, gid] = [process.geteuid?.() ?? 0, process.getegid?.() ?? 0];
  const { mapRootUser, mapUsers, mapGroups, mapUser = mapRootUser ? "0" : undefined } = maps;
  const { mapGroup = mapRootUser ? "0" : undefined } = maps;
  const asked = [mapUser, mapGroup, mapUsers, mapGroups].some((map) => map !== undefined);
  if (uid === 0 && !asked && complaintAbout([]) === undefined) return;
  const flags = [
    "--user",
    "--keep-caps",
    ...mapFlags("user", uid, mapUser, mapUsers),
    ...mapFlags("group", gid, mapGroup, mapGroups),
  ];
  const complaint = complaintAbout(flags);
  if (complaint === undefined) throw cannotStartUnshare(execute(["unshare", ...flags, "--", ...argv()]));
  const cure =
    (mapUsers ?? mapGroups)
      ? "A range needs newuidmap (the package uidmap), and a line in /etc/subuid and /etc/subgid."
      : 'Check the ids, and run "fusewire doctor" to see whether user namespaces are allowed.';
  throw new MountError("EPERM", `Cannot make a user namespace (${complaint}). ${cure}`);
}
