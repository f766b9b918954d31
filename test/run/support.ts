import { chownSync, copyFileSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { scratchDirectory } from "../support/mounts.ts";
import { RELEASE_OTHERS } from "../support/namespaces.ts";
import { BUILD, PROJECT, start, succeed } from "../support/processes.ts";

export const NOBODY = 65534;
/** The user "member", who is also in the group `TEAM`. */
export const MEMBER = 1500;
export const TEAM = 100;
const USERS = { nobody: [NOBODY, "--clear-groups"], member: [MEMBER, `--groups=${TEAM}`] };

// Whatever the user needs is bound into the scratch directory, as the checkout and the device may be closed to them.
const PREPARE = `${RELEASE_OTHERS}
  cd "$1"; touch node
  mount --bind "$2" installed; mount --bind "$3/node_modules" installed/node_modules; mount --bind "$4" node
  if [ "$5" != root ]; then mount -t tmpfs devices devices; mknod -m 666 devices/fuse c 10 229; mount --bind devices/fuse /dev/fuse; fi
  if [ "$6" = shared ]; then mount --make-rshared /; fi
  echo ready; exec cat`;

/** A namespace of the test's own, where `top` holds `installed` (fusewire) and `work`, which holds `mnt`. */
export async function stage(user, propagation = "private") {
  const top = scratchDirectory();
  const [id, groups] = USERS[user] ?? [];
  for (const name of ["installed", "devices", "work", "work/mnt", "tmp"]) {
    mkdirSync(`${top}/${name}`);
    if (id) chownSync(`${top}/${name}`, id, id);
  }
  const holder = start("unshare", [
    "--mount",
    "bash",
    "-ec",
    PREPARE,
    "stage",
    top,
    BUILD,
    PROJECT,
    process.execPath,
    user,
    propagation,
  ]);
  await holder.printed("ready");
  const asUser = id ? ["setpriv", `--reuid=${id}`, `--regid=${id}`, groups] : [];
  const env = { HOME: `${top}/tmp`, TMPDIR: `${top}/tmp`, PATH: `${top}:${process.env.PATH}`, STAGE: top };
  const fusewireRun = [`${top}/node`, `${top}/installed/dist/src/cli/main.js`, "run"];

  function startHere(words, { cwd = `${top}/work`, ...options } = {}) {
    const enter = [`--target=${holder.child.pid}`, "--mount", ...asUser, "env", `--chdir=${cwd}`];
    return start("nsenter", [...enter, ...words], { env, ...options });
  }
  const startRun = (args, options) => startHere([...fusewireRun, ...args], options);
  return {
    top,
    work: `${top}/work`,
    fusewireRun,
    env,
    start: startHere,
    asRoot: (...words) => succeed("nsenter", [`--target=${holder.child.pid}`, "--mount", ...words]),
    startRun,
    run: (args, options) => startRun(args, { input: "", ...options }).exited,
    /** Runs a script of test/ that types into a terminal. Its user may not be able to read the checkout. */
    atTerminal(script, args, options) {
      for (const path of [script, "support/pseudoterminal.py"]) {
        copyFileSync(`${PROJECT}test/${path}`, `${top}/${basename(path)}`);
      }
      return startHere(["python3", "-B", `${top}/${basename(script)}`, ...args], options).exited;
    },
    /** Covers /etc/subuid and /etc/subgid with these lines, in this namespace alone. */
    grantIds(lines) {
      writeFileSync(`${top}/subids`, lines);
      const cover = 'for file in /etc/subuid /etc/subgid; do mount --bind "$1" "$file"; done';
      return succeed("nsenter", [`--target=${holder.child.pid}`, "--mount", "sh", "-ec", cover, "sh", `${top}/subids`]);
    },
    /** The FUSE mounts in the namespace that `run` is started from. */
    mounts: () =>
      readFileSync(`/proc/${holder.child.pid}/mountinfo`, "utf8")
        .split("\n")
        .filter((line) => line.includes(top) && line.includes(" - fuse")),
    /** The live processes that were started from here, by their environment. */
    processes: () =>
      readdirSync("/proc").flatMap((pid) => {
        try {
          if (!readFileSync(`/proc/${pid}/environ`, "utf8").includes(`STAGE=${top}\0`)) return [];
          return { pid: Number(pid), command: readFileSync(`/proc/${pid}/cmdline`, "utf8") };
        } catch {
          return [];
        }
      }),
  };
}
