// Unpacking and walking a source tree, with tar and find.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Options, Section } from "../group.ts";
import { type Programs, run } from "../programs.ts";
import { contest, withServers } from "../rounds.ts";
import { metered, type Sample } from "../server.ts";
import type { ServerName, Started } from "../servers.ts";
import type { Comparison } from "../summary.ts";

const FILES = 1000;
const FILES_PER_FOLDER = 20;
const FOLDERS_PER_PACKAGE = 10;
const WARM_UP_TURNS = 4;
const TOOLS = "the benchmark needs GNU tar, find and rm";
const PEERS: ServerName[] = ["passthrough_ll-single", "passthrough_ll-multi"];

const COMPARISONS: Comparison<ServerName>[] = [
  { server: "mirror", peers: PEERS, metric: "rate", target: 0.9 },
  { server: "mirror", peers: ["bare"], metric: "rate" },
];

/** From 256 bytes to 32 KiB. */
const sizeOf = (file: number) => 256 << (file % 8);

function makeArchive(programs: Programs): string {
  const root = programs.newFolder();
  for (let file = 0; file < FILES; file++) {
    const folder = Math.floor(file / FILES_PER_FOLDER);
    const path = join(root, `package-${Math.floor(folder / FOLDERS_PER_PACKAGE)}`, `module-${folder}`);
    mkdirSync(path, { recursive: true });
    writeFileSync(join(path, `file-${file}.ts`), Buffer.alloc(sizeOf(file), `// ${file}\n`));
  }
  run(["tar", "-cf", `${root}.tar`, "-C", root, "."], TOOLS);
  run(["rm", "-r", root], TOOLS);
  return `${root}.tar`;
}

function unpack(archive: string, folder: string): void {
  mkdirSync(folder);
  run(["tar", "-xf", archive, "--no-same-owner", "-C", folder], TOOLS);
}

const walk = (folder: string) => run(["find", folder, "-type", "f", "-printf", "%s %f\\n"], TOOLS);

function checkWalk(name: string, output: string): void {
  const lines = new Set(output.split("\n"));
  for (let file = 0; file < FILES; file++) {
    if (!lines.has(`${sizeOf(file)} file-${file}.ts`)) throw new Error(`${name} lost or cut file-${file}.ts`);
  }
}

let trees = 0;

/** Each turn has a new tree. The one to be walked is made behind the mount, so that the mount has none of it cached. */
async function turn(server: Started, archive: string, timed: "unpack" | "walk"): Promise<Sample> {
  const name = `tree-${trees++}`;
  const [shown, behind] = [join(server.mountpoint, name), join(server.source ?? server.mountpoint, name)];
  if (timed === "walk") unpack(archive, behind);
  let found: string | undefined;
  const sample = await metered(server, () => {
    const began = performance.now();
    if (timed === "walk") found = walk(shown);
    else unpack(archive, shown);
    return { operations: FILES, seconds: (performance.now() - began) / 1000 };
  });
  checkWalk(server.name, found ?? walk(behind));
  run(["rm", "-r", shown], TOOLS);
  return sample;
}

export function compareTrees(programs: Programs, { rounds }: Options): Promise<Section> {
  const archive = makeArchive(programs);
  return withServers(programs, ["mirror", ...PEERS, "bare"], async (servers) => {
    const summaries = [];
    for (const timed of ["unpack", "walk"] as const) {
      const contenders = servers.map((server) => ({
        name: server.name,
        turn: () => turn(server, archive, timed),
        async warmUp() {
          for (let left = server.name === "mirror" ? WARM_UP_TURNS : 1; left > 0; left--)
            await turn(server, archive, timed);
        },
      }));
      summaries.push(await contest(timed, contenders, COMPARISONS, rounds));
    }
    return summaries;
  });
}
