import { memory } from "../../src/index.ts";
import { describeWith, LONG } from "../support/needs.ts";
import { mountingWith, needsUring } from "./fast-paths.ts";
import { testPosix } from "./posix.ts";
import { testWorkloads } from "./workloads.ts";

const mountMemory = async () => (await mountingWith({ transport: "uring", allowOther: true })(memory())).mountpoint;

describeWith(needsUring, "memory over io_uring", LONG, () => {
  testPosix(mountMemory);
  testWorkloads(mountMemory);
});
