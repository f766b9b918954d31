import fs from "node:fs";
import * as zen from "@zenfs/core";
import { memfs } from "memfs";
import { scratchDirectory } from "./mounts.ts";

const syncOnly = Object.fromEntries(Object.entries(fs).filter(([name]) => name.endsWith("Sync")));
const onHost = (api) => () => ({ api, root: scratchDirectory(), sync: fs });
let roots = 0;

/** Each makes an empty `root` in an `api` for `fromNodeFs`, and gives `sync` to look at it directly. */
export const nodeFsSources = {
  "node:fs": onHost(fs),
  "node:fs/promises": onHost(fs.promises),
  "node:fs, sync only": onHost(syncOnly),
  memfs() {
    const { fs: api } = memfs({ "/root": null });
    return { api, root: "/root", sync: api };
  },
  ZenFS() {
    const root = `/root-${roots++}`;
    zen.fs.mkdirSync(root);
    return { api: zen.fs, root, sync: zen.fs };
  },
};
