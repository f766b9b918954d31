// Runs fusermount3, the set-uid program that mounts and unmounts for ordinary users.
import { spawn } from "node:child_process";
import { codeOf, MountError, NEEDS_PRIVILEGE } from "./errors.ts";

export const HELPER = "fusermount3";

/** Its messages are matched below, so they must not be translated. */
export const helperEnvironment = () => ({ PATH: process.env.PATH, LC_ALL: "C" });

export interface Outcome {
  readonly succeeded: boolean;
  /** What it printed, on one line. */
  readonly said: string;
}

/**
 * Starts it before returning. `socket` is where it sends the device. `failing` begins the message of an error.
 * @throws MountError if it cannot be run.
 */
export async function runHelper(args: readonly string[], failing: string, socket?: number): Promise<Outcome> {
  // Node would pass a replacement character, and so name another directory.
  if (args.some((text) => /\p{Surrogate}/u.test(text))) {
    throw new MountError("EILSEQ", `${failing}: ${HELPER} can only be given names and paths that are UTF-8.`);
  }
  // Detached, so that a Ctrl-C cannot end it between mounting and handing over the device.
  const helper = spawn(HELPER, args, {
    stdio: ["ignore", "ignore", "pipe", socket ?? "ignore"],
    env: { ...helperEnvironment(), _FUSE_COMMFD: "3" },
    cwd: "/",
    detached: true,
  });
  let text = "";
  helper.stderr?.setEncoding("utf8").on("data", (more: string) => {
    text += more;
  });
  return new Promise((resolve, reject) => {
    helper.on("close", (status, signal) => {
      const said = text.trim().replaceAll("\n", "; ");
      resolve({
        succeeded: status === 0,
        said: said || (status === 0 ? "" : `${HELPER} ended with ${status ?? signal}`),
      });
    });
    helper.on("error", (cause) => {
      const code = codeOf(cause);
      const trouble = code === "ENOENT" ? "is not on the PATH. Install the package fuse3" : `cannot be run (${code})`;
      const message = `${failing}: without root that needs ${HELPER}, which ${trouble}. ${NEEDS_PRIVILEGE}`;
      reject(new MountError("EPERM", message, { cause }));
    });
  });
}

type Cure = readonly [pattern: RegExp, code: MountError["code"], cure: string];

const CURES: readonly Cure[] = [
  [/only allowed if 'user_allow_other'/, "EPERM", "Have root add the line user_allow_other to /etc/fuse.conf."],
  [/no write access to mountpoint|not owned by user/, "EACCES", "Choose a directory that you own."],
  [/unknown option/, "EINVAL", `Leave that option out, or mount without ${HELPER}. ${NEEDS_PRIVILEGE}`],
  [/too many FUSE/, "EMFILE", "Unmount some, or have root raise mount_max in /etc/fuse.conf."],
  [/mounting over filesystem type/, "EPERM", "Choose a directory on another filesystem."],
  [/could not determine username/, "EPERM", "Give this uid an entry in /etc/passwd."],
  [/not found in/, "EPERM", "Only root and the user who mounted it may unmount it."],
  [/\/dev\/fuse|device not found/, "ENODEV", "Run `fusewire doctor`."],
  [/Permission denied/, "EACCES", "Choose a directory that you own. AppArmor or SELinux may also forbid it."],
  [/not permitted/, "EPERM", `It must be set-uid root, and not run under no_new_privs. ${NEEDS_PRIVILEGE}`],
];

/** Passes on its own words, with the cure. */
export function helperError(failing: string, said: string): MountError {
  const [, code = "EIO", cure = "Run `fusewire doctor`."] = CURES.find(([pattern]) => pattern.test(said)) ?? [];
  return new MountError(code, `${failing}: ${said}. ${cure}`);
}
