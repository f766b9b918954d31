import { join } from "node:path";
import { bundle } from "./build-bundle.ts";
import { build, PROJECT } from "./build-package.ts";

const dist = join(PROJECT, "dist");
build(dist);
await bundle(dist);
