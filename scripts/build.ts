import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { bundle, ID_FILE } from "./build-bundle.ts";
import { build, PROJECT } from "./build-package.ts";

const dist = join(PROJECT, "dist");

function isCurrent(): boolean {
  const builtAt = statSync(join(dist, ID_FILE), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return ["src", "protocol"].every((folder) =>
    readdirSync(join(PROJECT, folder), { recursive: true, encoding: "utf8" }).every(
      (name) => statSync(join(PROJECT, folder, name)).mtimeMs < builtAt,
    ),
  );
}

// In a clone, npx runs this before every `npx fusewire`, and a new build would take the files of running servers away.
if (process.env.npm_command !== "exec" || !isCurrent()) {
  build(dist);
  await bundle(dist);
}
