import { join } from "node:path";
import { build, PROJECT } from "./build-package.ts";

build(join(PROJECT, "dist"));
