import { mirror } from "../../src/index.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG } from "../support/needs.ts";
import { shell } from "../support/processes.ts";
import { mountingWith, needsPassthrough } from "./fast-paths.ts";
import { testPosix } from "./posix.ts";
import { testWorkloads } from "./workloads.ts";

async function mountMirror() {
  const source = scratchDirectory();
  // The scripts count on tmpfs's limits and block counts.
  await shell('mount -t tmpfs -o mode=755 source "$1"', source);
  return (await mountingWith({ passthrough: true, allowOther: true })(mirror(source))).mountpoint;
}

describeWith(needsPassthrough, "mirror with passthrough", LONG, () => {
  testPosix(mountMirror);
  testWorkloads(mountMirror);
});
