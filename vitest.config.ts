import { readdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import type { RunnerTestSuite } from "vitest";
import { defineConfig, type Plugin, type TestUserConfig } from "vitest/config";
import tsconfig from "./tsconfig.json" with { type: "json" };

const PROJECT = fileURLToPath(new URL(".", import.meta.url));

// Tests see the source under the package's own names, as the examples do.
const alias = Object.entries(tsconfig.compilerOptions.paths).map(([name, [path]]) => ({
  find: new RegExp(`^${name}$`),
  replacement: join(PROJECT, path),
}));

/** The source starts its threads and programs from the tests' build, which spares each of them a compiler. */
const startingTheBuild: Plugin = {
  name: "starting-the-build",
  transform(code, file) {
    const module = relative(PROJECT, file).replace(/\.ts$/, ".js");
    if (!module.startsWith("src/")) return null;
    const built = `process.getBuiltinModule("url").pathToFileURL(process.env.FUSEWIRE_TEST_BUILD + "/dist/${module}").href`;
    const starts = /(\b(?:startWorker|nodeArgumentsFor)\([^()]*)import\.meta\.url/g;
    return { code: code.replace(starts, `$1${built}`), map: null };
  },
};

function dropOthers(suite: RunnerTestSuite, long: boolean): boolean {
  suite.tasks = suite.tasks.filter((task) =>
    task.type === "suite" ? dropOthers(task, long) : Boolean(task.tags?.includes("long")) === long,
  );
  return suite.tasks.length > 0;
}

/** Vitest would count the other command's tests as skipped, and so hide the few that a missing tool skips. */
const reportingOwnTests: Plugin = {
  name: "reporting-own-tests",
  configureVitest({ vitest }) {
    const filter = String(vitest.config.tagsFilter);
    if (filter !== "long" && filter !== "!long") return;
    const onTestModuleCollected = ({ id }: { id: string }) =>
      void dropOthers(vitest.state.idMap.get(id) as RunnerTestSuite, filter === "long");
    vitest.config.reporters.unshift({ onTestModuleCollected });
  },
};

// Test files share processes, so that the source is loaded only a few times. One that replaces modules, or says
// "@isolated", gets its own.
const files = readdirSync(`${PROJECT}test`, { recursive: true, encoding: "utf8" })
  .filter((name) => name.endsWith(".test.ts"))
  .map((name) => `test/${name}`);
const isolated = files.filter((file) => /\bvi\.mock\(|@isolated\b/.test(readFileSync(PROJECT + file, "utf8")));

const project = (test: TestUserConfig) => ({
  plugins: [startingTheBuild, reportingOwnTests],
  resolve: { alias },
  test: {
    testTimeout: 60_000,
    hookTimeout: 60_000,
    experimental: { fsModuleCache: true, fsModuleCachePath: `${PROJECT}node_modules/.cache/vitest` },
    tags: [{ name: "long", description: "Left to `npm run test:long`" }],
    ...test,
  },
});

export default defineConfig({
  test: {
    globalSetup: "test/support/setup.ts",
    // Many tests wait more than they compute.
    maxWorkers: availableParallelism() + 2,
    projects: [
      project({ name: "common", include: ["test/**/*.test.ts"], exclude: isolated, isolate: false }),
      project({ name: "isolated", include: isolated }),
    ],
  },
});
