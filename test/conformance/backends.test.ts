import { memory } from "../../src/backends/memory/index.ts";
import { mirror } from "../../src/backends/mirror/index.ts";
import { fromPaths } from "../../src/filesystem/paths/from-paths.ts";
import { describeConformance } from "../support/conformance.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { delayed, memoryPaths } from "./memory-paths.ts";

describeConformance("memory", memory, { skips: ["released handles", "own count"] });
describeConformance("mirror", () => mirror(scratchDirectory()), { skips: ["own count"] });
describeConformance("synchronous paths", () => fromPaths(memoryPaths()), { skips: ["own count"] });
describeConformance("asynchronous paths", () => fromPaths(delayed(memoryPaths())), { skips: ["own count"] });
