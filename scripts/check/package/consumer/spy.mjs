// Appends every file that the process imports or requires to the file named by $LOADED.
import { appendFileSync } from "node:fs";
import module from "node:module";
import { isMainThread } from "node:worker_threads";

const note = (name) => appendFileSync(process.env.LOADED, `${name}\n`);

export function load(url, context, next) {
  note(url);
  return next(url, context);
}

if (isMainThread) {
  if (module.registerHooks) module.registerHooks({ load });
  else module.register(import.meta.url);
  process.on("exit", () => note(Object.keys(module.createRequire(import.meta.url).cache).join("\n")));
}
