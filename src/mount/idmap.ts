import { spawn } from "node:child_process";
import { closeSync, constants, openSync, writeFileSync } from "node:fs";
import { encodeName } from "../../protocol/names.ts";
import { type IdMaps, parseIdRanges } from "../options/index.ts";
import { mapIds } from "../sys/mounts/detached.ts";
import { codeOf, MountError } from "./errors.ts";

/** Node cannot make a user namespace itself, so a child does, and lives until we hold it. */
async function createUserNamespace({ uid, gid }: IdMaps): Promise<number> {
  const child = spawn("unshare", ["--user", "cat"], { stdio: ["pipe", "pipe", "ignore"], cwd: "/" });
  try {
    const echoed = await new Promise((resolve) => {
      child.on("error", () => resolve(false)).on("close", () => resolve(false));
      child.stdout.once("data", () => resolve(true));
      child.stdin.on("error", () => {}).write("\n");
    });
    if (!echoed) {
      throw new MountError("EPERM", "Cannot map ids: `unshare --user` failed. Run `fusewire doctor` to see why.");
    }
    writeFileSync(`/proc/${child.pid}/uid_map`, uid);
    writeFileSync(`/proc/${child.pid}/gid_map`, gid);
    return openSync(`/proc/${child.pid}/ns/user`, "r");
  } finally {
    child.kill("SIGKILL");
  }
}

async function openUserNamespace(idmap: string): Promise<number> {
  const maps = parseIdRanges(idmap);
  try {
    return maps ? await createUserNamespace(maps) : openSync(encodeName(idmap), constants.O_NONBLOCK);
  } catch (cause) {
    if (cause instanceof MountError) throw cause;
    const cure = maps
      ? "Ranges may not overlap or be empty, and the ids shown must exist in this user namespace."
      : "Give the path of a user namespace, such as /proc/PID/ns/user.";
    throw new MountError(codeOf(cause), `Cannot map ids by ${idmap}: ${codeOf(cause)}. ${cure}`, { cause });
  }
}

/** Maps the ids of a mount that is still detached, and whose server has agreed to it in INIT. */
export async function applyIdmap(mount: number, idmap: string): Promise<void> {
  const namespace = await openUserNamespace(idmap);
  const result = await mapIds(mount, namespace).finally(() => closeSync(namespace));
  if (result === 0) return;
  const code = codeOf(-result);
  const cure =
    code === "EPERM"
      ? "It must be another user namespace than the first, and one in which this process has CAP_SYS_ADMIN."
      : "That needs Linux 6.12, and a user namespace other than this one, with its uid and gid maps written.";
  throw new MountError(code, `Cannot map ids by ${idmap}: ${code}. ${cure}`);
}
