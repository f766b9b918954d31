// Makes the package, and installs it as users do, all outside the checkout.
import { cpSync, existsSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { PROJECT } from "../../build-package.ts";
import { succeed } from "./commands.ts";

export const NODE_VERSIONS = ["20.20.2", "22.24.0", "24.24.0", "26.15.1"];

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "fusewire");
const NPM_INSTALL = ["npm", "install", "--no-audit", "--no-fund", "--prefer-offline"];

/** The node_modules that holds a package, which is downloaded once. */
async function downloaded(specifier: string): Promise<string> {
  const prefix = join(CACHE, specifier.replace(/^@/, "").replaceAll(/[@/]/g, "-"));
  // npm writes its lock file last, so an interrupted download is made again.
  if (!existsSync(join(prefix, "package-lock.json"))) {
    mkdirSync(prefix, { recursive: true });
    await succeed([...NPM_INSTALL, "--ignore-scripts", "--prefix", prefix, specifier]);
  }
  return join(prefix, "node_modules");
}

async function programOf(name: string, version: string, path: string): Promise<string> {
  return join(await downloaded(`${name}@${version}`), name, path);
}

export const nodeOfVersion = (version: string) => programOf(`node-linux-${process.arch}`, version, "bin/node");

/** The paths of Jest, Bun and Deno. */
export const otherTools = () =>
  Promise.all([
    programOf("jest", "29.7.0", "bin/jest.js"),
    programOf(`@oven/bun-linux-${process.arch === "arm64" ? "aarch64" : process.arch}`, "1.5.0", "bin/bun"),
    programOf(`@deno/linux-${process.arch}-glibc`, "2.9.6", "deno"),
  ]);

/** A git repository of the checkout's files as they are now, committed or not. */
export async function snapshot(directory: string): Promise<string> {
  const files = await succeed(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: PROJECT,
  });
  for (const file of files.split("\0").filter(Boolean)) {
    if (existsSync(join(PROJECT, file))) cpSync(join(PROJECT, file), join(directory, file));
  }
  const git = ["git", "-c", "user.name=check", "-c", "user.email=", "-c", "commit.gpgsign=false"];
  for (const step of [["init"], ["add", "."], ["commit", "--no-verify", "-m", "Snapshot"]]) {
    await succeed([...git, ...step], { cwd: directory });
  }
  return directory;
}

/** Packs over a dist/ that holds a stale file, which the build must clear. */
export async function pack(source: string): Promise<{ tarball: string; files: string[] }> {
  symlinkSync(join(PROJECT, "node_modules"), join(source, "node_modules"));
  mkdirSync(join(source, "dist"));
  writeFileSync(join(source, "dist/stale.js"), "");
  const name = (await succeed(["npm", "pack", "--silent"], { cwd: source })).trim();
  const tarball = join(source, name);
  const listed = await succeed(["tar", "-tf", tarball]);
  return {
    tarball,
    files: listed
      .trim()
      .replaceAll(/^package\//gm, "")
      .split("\n"),
  };
}

/** Makes a user's project, with nothing but Node, npm and a shell on the path if install scripts are off. */
export async function install(
  directory: string,
  source: string,
  flags: readonly string[],
  manifest = {},
): Promise<string> {
  cpSync(new URL("consumer", import.meta.url), directory, { recursive: true });
  writeFileSync(join(directory, "package.json"), JSON.stringify({ private: true, ...manifest }));
  const env = { ...process.env };
  // The optional addons of development dependencies are then built, if at all, with no download of headers.
  env.npm_config_nodedir = dirname(dirname(process.execPath));
  if (flags.includes("--ignore-scripts")) {
    env.PATH = join(directory, "bare-path");
    mkdirSync(env.PATH);
    for (const tool of ["node", "npm", "sh"]) symlinkSync(toolPath(tool), join(env.PATH, tool));
  }
  await succeed([...NPM_INSTALL, ...flags, source], { cwd: directory, env, timeout: 240_000 });
  return directory;
}

function toolPath(name: string): string {
  const found = process.env.PATH?.split(delimiter).find((directory) => existsSync(join(directory, name)));
  if (!found) throw new Error(`${name} is not installed.`);
  return realpathSync(join(found, name));
}

/** A project whose one dependency asks for fuse-native and for a fork of it, with the overrides of the manual. */
export async function installAsOverride(directory: string, tarball: string): Promise<string> {
  const dependent = `${directory}-dependent`;
  cpSync(new URL("consumer/dependent", import.meta.url), join(dependent, "package"), { recursive: true });
  await succeed(["tar", "-czf", "dependent.tgz", "package"], { cwd: dependent });
  const standIn = "file:./node_modules/fusewire/packages/fuse-native";
  const dependencies = { dependent: `file:${dependent}/dependent.tgz`, "@cocalc/fuse-native": standIn };
  const overrides = { "fuse-native": standIn, "@cocalc/fuse-native": "$@cocalc/fuse-native" };
  // An older npm looks for an override's path in the dependency, and so needs the longer form for both.
  if ((await succeed(["npm", "--version"])).localeCompare("11.19", "en", { numeric: true }) < 0) {
    Object.assign(dependencies, { "fuse-native": standIn });
    overrides["fuse-native"] = "$fuse-native";
  }
  return install(directory, tarball, ["--ignore-scripts"], { dependencies, overrides });
}
