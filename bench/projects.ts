// The two programs that only this comparison runs, as they need more than a user's machine is sure to have.
import { createHash } from "node:crypto";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { join } from "node:path";
import { findNpm } from "../src/bench/programs/catalog.ts";
import type { Program } from "../src/bench/programs/program.ts";
import { Unsupported } from "../src/bench/workloads.ts";
import { type Rig, run } from "./rig.ts";
import { libfuseFolder } from "./servers.ts";

/** Fills the empty folder `source`. @throws Unsupported if what it is made from is missing. */
type Project = (source: string, rig: Rig) => Pick<Program, "title" | "commands" | "makes" | "files">;

const MOST_PACKAGES = 70;

const countFiles = (folder: string) =>
  readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile()).length;

/** A project that depends on packages which come with npm, each packed into vendor/. */
const install: Project = (source) => {
  const npm = findNpm();
  const modules = join(npm ?? "", "node_modules");
  if (!npm || !existsSync(modules)) throw new Unsupported("npm and its dependencies are not installed");
  const dependencies: Record<string, string> = {};
  const packages: Record<string, object> = { "": { dependencies } };
  let files = 0;
  mkdirSync(join(source, "vendor"));
  for (const name of readdirSync(modules).sort().slice(0, MOST_PACKAGES)) {
    const [folder, archive] = [join(modules, name), join(source, `vendor/${name}.tgz`)];
    if (!existsSync(join(folder, "package.json")) || existsSync(join(folder, "node_modules"))) continue;
    run(["tar", "-czf", archive, "-C", modules, name]);
    const { version } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    const integrity = `sha512-${createHash("sha512").update(readFileSync(archive)).digest("base64")}`;
    dependencies[name] = `file:vendor/${name}.tgz`;
    packages[`node_modules/${name}`] = { version, resolved: dependencies[name], integrity };
    files += countFiles(folder);
  }
  writeFileSync(join(source, "package.json"), JSON.stringify({ name: "project", dependencies }));
  writeFileSync(join(source, "package-lock.json"), JSON.stringify({ name: "project", lockfileVersion: 3, packages }));
  const flags = ["--offline", "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier"];
  const commands = [[process.execPath, join(npm, "bin/npm-cli.js"), "ci", ...flags]] as const;
  return { title: "npm ci", commands, makes: "node_modules", files };
};

const MAKEFILE = `
out/all.a: $(patsubst lib/%.c,out/%.o,$(wildcard lib/*.c))
\tar rcD $@ $(sort $^)
out/%.o: lib/%.c | out
\tcc -w -MD -Iinclude $(DEFINES) -c -o $@ $<
out:
\tmkdir out
`;

/** The files of libfuse's library that its own build compiled. They are not optimised, so that files count for more. */
const build: Project = (source, rig) => {
  const folder = libfuseFolder(rig);
  const steps: { file: string; command: string }[] = JSON.parse(
    readFileSync(join(folder, "build/compile_commands.json"), "utf8"),
  );
  const compiled = steps.filter(({ command }) => command.includes(" -Ilib/libfuse3.so"));
  const isWanted = (path: string) => !path.endsWith(".c") || compiled.some(({ file }) => path.endsWith(file.slice(2)));
  for (const part of ["lib", "include"])
    cpSync(join(folder, part), join(source, part), { recursive: true, filter: isWanted });
  for (const header of readdirSync(join(folder, "build")).filter((name) => name.endsWith(".h")))
    cpSync(join(folder, "build", header), join(source, "include", header));
  const defines = compiled[0]?.command.match(/'?-D\S+/g) ?? [];
  writeFileSync(join(source, "Makefile"), `DEFINES = ${defines.join(" ")}\n${MAKEFILE}`);
  const commands = [["make", "-s", `-j${availableParallelism()}`]] as const;
  return { title: "make -j", commands, makes: "out", files: countFiles(source) };
};

export const PROJECTS = { install, build };
