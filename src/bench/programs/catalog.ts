// The programs of `fusewire bench --programs`, and the trees and archives that they start from.
import { appendFileSync, existsSync, mkdirSync, realpathSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { quote } from "../../../protocol/names.ts";
import { OptionError } from "../../options/index.ts";
import { FOLDER_PREFIX } from "../stage.ts";
import { Unsupported } from "../workloads.ts";
import { findProgram, runCommands } from "./command.ts";
import { type Command, PROGRAM_TITLES, type Program, type ProgramName, type Rehearsed } from "./program.ts";
import { copyTree } from "./tree.ts";
import type { Workshop } from "./workshop.ts";

export interface Tree {
  readonly path: string;
  readonly files: number;
  readonly bytes: number;
}

export interface Catalog {
  readonly tree: Tree;
  /** Keeps the user's settings from the programs. */
  readonly environment: Program["environment"];
  readonly programs: readonly Rehearsed[];
}

/** With `checkStat` and `trustctime`, a copy of a repository still matches its index. Git makes the same calls. */
const GIT_SETTINGS = `[user]
name = fusewire
email = bench@example.invalid
[core]
checkStat = minimal
trustctime = false
[gc]
auto = 0
[maintenance]
auto = false
`;

/** Named, so that git never looks for a repository further up. */
const git = (...args: string[]): Command => ["git", "--git-dir=.git", "--work-tree=.", ...args];
const COMMIT: Command[] = [["git", "init", "-q"], git("add", "-f", "."), git("commit", "-q", "-m", "Add the tree")];

/** Some of npm's dependencies have no entry point. It prints every file that it loaded. */
const LOAD = `
for (const name of Object.keys(require("./package.json").dependencies)) {
  try { require(name) } catch (error) { if (!/MODULE_NOT_FOUND|ERR_REQUIRE|ERR_PACKAGE/.test(error.code)) throw error }
}
const here = Object.keys(require.cache).filter((file) => file.startsWith(process.cwd()));
if (here.length < 2) { console.error("npm keeps its dependencies elsewhere"); process.exit(1) }
console.log(here.map((file) => file.slice(process.cwd().length)).join("\\n"));`;

export function findNpm(): string | undefined {
  const command = findProgram("npm");
  const places = [
    join(process.execPath, "../../lib/node_modules/npm"),
    command && join(realpathSync(command), "../.."),
  ];
  return places.find((place) => place && existsSync(join(place, "bin/npm-cli.js")));
}

async function importTree(workshop: Workshop, named: string | undefined): Promise<Tree> {
  const path = named ?? findNpm();
  if (path === undefined) throw new OptionError("The default tree is npm's, which is not installed. Give --tree.");
  const copy = workshop.claim("tree");
  try {
    if (!statSync(path).isDirectory()) throw new Error("ENOTDIR");
    const size = await copyTree(realpathSync(path), copy, workshop.pulse, {
      skips: (name) => name === ".git" || name.startsWith(FOLDER_PREFIX),
      // Git reads a file again at each status if it is as new as the index.
      newest: Date.now() / 1000 - 60,
    });
    if (size.files === 0) throw new Error("it has no files");
    return { path, ...size };
  } catch (error) {
    throw new OptionError(`Cannot copy the tree ${quote(path)} (${(error as Error).message}).`);
  }
}

/** Makes what the programs need in `workshop`, and runs each once there. */
export async function gather(workshop: Workshop, names: readonly ProgramName[], named?: string): Promise<Catalog> {
  const tree = await importTree(workshop, named);
  const [source, home] = [workshop.claim("tree"), workshop.claim("home")];
  mkdirSync(home);
  writeFileSync(join(home, ".gitconfig"), GIT_SETTINGS);
  const environment = { HOME: home, LC_ALL: "C", GIT_CONFIG_NOSYSTEM: "1" };
  const run = (cwd: string, ...commands: Command[]) => runCommands(commands, cwd, environment, workshop.signal);

  type Recipe = Pick<Program, "commands"> & Partial<Program>;
  const recipes: Record<ProgramName, () => Recipe | Promise<Recipe>> = {
    async unpack() {
      const archive = workshop.claim("tree.tar");
      await run(source, ["tar", "-cf", archive, "."]);
      return { directory: "unpacked", source: undefined, commands: [["tar", "-xf", archive]], makes: "." };
    },
    commit: () => ({ commands: COMMIT, makes: ".git", proof: [git("fsck"), git("rev-parse", "HEAD^{tree}")] }),
    async status() {
      const repository = workshop.claim("repository");
      await copyTree(source, repository, workshop.pulse);
      const changed = join(repository, `${FOLDER_PREFIX}changed`);
      writeFileSync(changed, "");
      await run(repository, ...COMMIT, git("repack", "-adq"));
      appendFileSync(changed, "The status has to show this.\n");
      return { source: repository, commands: [git("--no-optional-locks", "status", "--porcelain")] };
    },
    find: () => ({ commands: [["find", ".", "-type", "f", "-size", "+2"]] }),
    grep: () => ({ commands: [["grep", "-r", "-c", "e", "."]] }),
    remove: () => ({ directory: "unpacked", commands: [["rm", "-rf", "unpacked"]], removes: true }),
    load() {
      const npm = findNpm();
      if (!npm) throw new Unsupported("npm is not installed");
      return { source: realpathSync(npm), commands: [[process.execPath, "-e", LOAD]], files: undefined };
    },
  };

  const programs: Rehearsed[] = [];
  for (const name of names) {
    const title = PROGRAM_TITLES[name];
    try {
      const usual = { name, title, directory: name, source, files: tree.files, environment };
      programs.push(await workshop.rehearse({ ...usual, ...(await recipes[name]()) }));
    } catch (error) {
      if (!(error instanceof Unsupported)) throw error;
      programs.push({ name, title, obstacle: error.message });
    }
  }
  return { tree, environment, programs };
}
