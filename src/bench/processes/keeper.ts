// A process that makes and removes the files in one directory. A stuck filesystem can then block only this process.
import { lstat, mkdir, readdir, rmdir, unlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { decodeName, encodeName } from "../../../protocol/names.ts";
import type { Files } from "../driver.ts";
import { Stage } from "../stage.ts";
import type { KeeperRole } from "./roles.ts";
import { endSignal, serve, stillWorking } from "./serve.ts";

function filesIn(root: string): Files {
  const at = (path: string) => encodeName(join(root, path));
  return {
    mkdir: (path) => mkdir(at(path), 0o700),
    rmdir: (path) => rmdir(at(path)),
    touch: (path) => writeFile(at(path), "", { flag: "wx", mode: 0o600 }),
    unlink: (path) => unlink(at(path)),
    names: async (path) => (await readdir(at(path), "buffer")).map((name) => decodeName(name)),
    stat: (path) => lstat(at(path)),
  };
}

let stage: Stage | undefined;

const role: KeeperRole = {
  prepare(root, load, flat) {
    stage ??= new Stage(filesIn(root), endSignal, stillWorking, flat);
    return stage.prepare(load);
  },
};

serve(role, async () => stage?.clear());
