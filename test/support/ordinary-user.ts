// A machine on which `nobody` can mount, made of mounts that only one test's own namespace sees.
import { chownSync, mkdirSync, writeFileSync } from "node:fs";
import { onTestFinished } from "vitest";
import { readMountinfo } from "../../src/mount/mountinfo.ts";
import { scratchDirectory } from "./mounts.ts";
import { needs } from "./needs.ts";
import { CLI, PROJECT, run, start } from "./processes.ts";

export const NOBODY = 65534;
export const needsOrdinaryUser = [needs.privateNamespace(), needs.root(), needs.tool("fusermount3", "fuse3")];

// The checkout and Node are bound where anybody can read them. /run takes what mount(8) records.
const PREPARE = `
  cd "$1"
  mount -t tmpfs devices devices
  mknod -m 666 devices/fuse c 10 229
  mount --bind devices/fuse /dev/fuse
  mount --bind "$2" project
  mount --bind "$3" bin/node
  mount --bind fuse.conf /etc/fuse.conf
  mount -t tmpfs run /run
  mountpoint -q /sys/fs/fuse/connections || mount -t fusectl fusectl /sys/fs/fuse/connections
  echo prepared
  read -r _ || true
  findmnt -rno TARGET | grep "^$1/home" | while read -r target; do umount -fl "$(printf %b "$target")"; done
`;

/** `home` belongs to nobody and holds the empty directory `mnt`. Commands are lists, and run as root unless `as`. */
export async function ordinaryMachine() {
  const root = scratchDirectory();
  const home = `${root}/home`;
  for (const name of ["devices", "project", "bin", "home", "home/mnt"]) mkdirSync(`${root}/${name}`);
  for (const path of [home, `${home}/mnt`]) chownSync(path, NOBODY, NOBODY);
  for (const name of ["bin/node", "fuse.conf"]) writeFileSync(`${root}/${name}`, "");
  const keeper = start("unshare", ["-m", "bash", "-ec", PREPARE, "prepare", root, PROJECT, process.execPath]);
  onTestFinished(async () => {
    keeper.child.stdin.end();
    await keeper.exited;
  });
  await keeper.printed("prepared");

  const project = `${root}/project/`;
  const enter = (command) => [
    `--mount=/proc/${keeper.child.pid}/ns/mnt`,
    `--wd=/proc/${keeper.child.pid}/root${home}`,
    ...command,
  ];
  const env = {
    TMPDIR: home,
    HOME: home,
    TSX_TSCONFIG_PATH: `${project}tsconfig.json`,
    PATH: `${root}/bin:${process.env.PATH}`,
  };
  return {
    root,
    home,
    mnt: `${home}/mnt`,
    project,
    cli: [`${root}/bin/node`, CLI[0].replace(PROJECT, project)],
    as: (command, uid = NOBODY) => ["setpriv", `--reuid=${uid}`, `--regid=${uid}`, "--clear-groups", ...command],
    start: (command) => start("nsenter", enter(command), { env }),
    run: (command) => run("nsenter", enter(command), { env }),
    mounts: () => readMountinfo(keeper.child.pid).filter(({ target }) => target.startsWith(`${home}/`)),
  };
}
