import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { overlay } from "../../../src/backends/overlay/index.ts";
import { connect } from "../../../src/testing/index.ts";
import { scratchDirectory } from "../../support/mounts.ts";
import { shell } from "../../support/processes.ts";

/** Makes files from `{ path: content }`. A path that ends with a slash is a directory. */
export function fill(directory, files) {
  mkdirSync(directory, { recursive: true });
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(join(directory, path.endsWith("/") ? path : dirname(path)), { recursive: true });
    if (!path.endsWith("/")) writeFileSync(join(directory, path), content);
  }
  return directory;
}

/** A lower directory with these files, and the path of an upper one that does not exist yet. */
export function layers(files = {}, base = scratchDirectory()) {
  return { lower: fill(join(base, "lower"), files), upper: join(base, "upper") };
}

export async function open(options) {
  const client = await connect(overlay(options));
  onTestFinished(() => client.close());
  return client;
}

/** `{ path: content }` of what a client sees, in the form that `fill` takes. */
export async function shown(client, directory = "") {
  const files = {};
  for (const entry of await client.readdir(`/${directory}`, { withFileTypes: true })) {
    const path = directory + entry.name;
    if (entry.isDirectory()) Object.assign(files, { [`${path}/`]: "" }, await shown(client, `${path}/`));
    else files[path] = await (entry.isFile() ? client.readFile(`/${path}`, "utf8") : client.readlink(`/${path}`));
  }
  return files;
}

export async function pathsIn(directory) {
  return (await shell(`find "$1" -mindepth 1 -printf '%P\\n'`, directory)).split("\n").filter(Boolean).sort();
}

/** Text that any change under the directories alters, since every change sets a ctime. */
export function fingerprint(...directories) {
  return shell(`find "$@" -printf '%p %i %m %s %T@ %C@\\n' | sort`, ...directories);
}
