// Loads an entry point for `require`, as the very module that `import` gives.
const { readFileSync } = require("node:fs");
const Module = require("node:module");

module.exports = (path: string): unknown => {
  if (!require.extensions?.[".ts"]) return require(path);
  // A TypeScript loader, such as tsx, would compile the whole library into a second copy. This step follows its hook.
  const file = require.resolve(path);
  const entry = new Module(file, module);
  entry._compile(readFileSync(file, "utf8"), file, "module");
  return entry.exports;
};
