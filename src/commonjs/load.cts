// Loads an entry point for `require`, as the very module that `import` gives.

/** Node's own loader, where Jest has put a subclass in its place that cannot load ES modules. */
function nodeLoader() {
  const given = process.getBuiltinModule("node:module");
  const base = Object.getPrototypeOf(given);
  return base.createRequire ? base : given;
}

function loadOnNode(path: string): unknown {
  const Module = nodeLoader();
  const load = Module.createRequire(module.filename);
  if (!load.extensions[".ts"]) return load(path);
  // A TypeScript loader, such as tsx, would compile the whole library into a second copy. This step follows its hook.
  const file = load.resolve(path);
  const entry = new Module(file);
  entry._compile(process.getBuiltinModule("node:fs").readFileSync(file, "utf8"), file, "module");
  return entry.exports;
}

/** `plainly` requires the same path, in a form that a bundler can follow. */
module.exports = (path: string, plainly: () => Record<string, unknown>): unknown => {
  if (module.filename && !process.versions.bun && !process.versions.deno) return loadOnNode(path);
  const exported = plainly();
  return exported["module.exports"] ?? exported;
};
