// A kill -9 leaves the upper directory as it is between two system calls. So it is copied after each call that can
// change it, and every copy must show the tree from before the change or from after it.

import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import { LONG } from "../../support/needs.ts";
import { shell } from "../../support/processes.ts";
import { fingerprint, layers, open, pathsIn, shown } from "./support.ts";

const { hook, watching } = vi.hoisted(() => {
  const hook = { afterCall: undefined };
  const watching = (module, names) => {
    const watch =
      (call) =>
      (...values) => {
        const result = call(...values);
        if (result >= 0) hook.afterCall?.();
        return result;
      };
    return { ...module, ...Object.fromEntries(names.map((name) => [name, watch(module[name])])) };
  };
  return { hook, watching };
});
vi.mock("../../../src/sys/at.ts", async (original) =>
  watching(await original(), ["mkdirat", "mknodat", "symlinkat", "linkat", "unlinkat", "renameat2"]),
);
vi.mock("../../../src/sys/metadata.ts", async (original) => watching(await original(), ["chmod", "truncate"]));

const OLD = 1_000_000_000;
const FILES = { f: "f", "d/a": "a", "d/e/b": "b", "g/c": "c", "locked/r": "r" };

const dirtyG = (client) => client.unlink("/g/c");
/** Each case is the change, and what comes before it. */
const CASES = {
  "copy-up in a read-only directory": [(client) => client.chmod("/locked/r", 0o600)],
  "copy-up of hard links": [(client) => client.chmod("/g/c", 0o600)],
  "truncation of a lower file": [(client) => client.truncate("/f", 0)],
  "unlink of a copy": [(client) => client.unlink("/f"), (client) => client.appendFile("/f", "+")],
  "rename over a lower file": [(client) => client.rename("/f", "/d/a")],
  "rename of a directory over an emptied one": [(client) => client.rename("/d", "/g"), dirtyG],
  "exchange of a directory and a file": [(client) => client.rename("/d/e", "/f", { exchange: true })],
  rmdir: [(client) => client.rmdir("/g"), dirtyG],
  "mkdir over a whiteout": [(client) => client.mkdir("/g"), (client) => dirtyG(client).then(() => client.rmdir("/g"))],
};

async function stateOf(options) {
  const client = await open(options);
  const state = {};
  for (const [path, content] of Object.entries({ "": "", ...(await shown(client)) })) {
    const { mode, nlink, mtimeMs } = await client.lstat(`/${path}`);
    state[path] = { content, mode, links: content && nlink, touched: mtimeMs !== OLD * 1000 };
  }
  await client.close();
  return state;
}

for (const [name, [change, before]] of Object.entries(CASES)) {
  test(`a kill at any step of ${name}`, LONG, async () => {
    const { lower, upper } = layers(FILES);
    const prepare = `cd "$1"; ln g/c link; chmod 555 locked; find . -exec touch -d @${OLD} {} +`;
    await shell(prepare, lower);
    onTestFinished(() => shell(`chmod -R u+w "$1/.."`, lower));
    // Makes the overlay open up read-only directories, as it must for an ordinary user.
    const user = vi.spyOn(process, "geteuid").mockReturnValue(process.geteuid() || 1);
    onTestFinished(() => user.mockRestore());
    const untouched = await fingerprint(lower);
    const earlier = await open({ lower, upper });
    await before?.(earlier);
    await earlier.close();
    await shell(`find "$1" -exec touch -d @${OLD} {} +`, upper);
    const old = await stateOf({ lower, upper });

    const copies = [];
    const client = await open({ lower, upper });
    hook.afterCall = () => {
      copies.push(`${upper}${copies.length}`);
      execFileSync("cp", ["-a", upper, copies.at(-1)]);
    };
    await change(client).finally(() => {
      hook.afterCall = undefined;
    });
    await client.close();
    const changed = await stateOf({ lower, upper });

    expect(changed).not.toEqual(old);
    expect(copies.length).toBeGreaterThan(1);
    for (const copy of copies) {
      const state = await stateOf({ lower, upper: copy });
      if (!isDeepStrictEqual(state, old)) expect(state, copy).toEqual(changed);
      const markers = (await pathsIn(copy)).filter((path) => path.includes(".wh.") && !path.endsWith(".wh..wh..opq"));
      const leftovers = markers.filter(
        (path) => path.includes(".wh..wh.") || existsSync(`${copy}/${path.replace(".wh.", "")}`),
      );
      expect(leftovers).toEqual([]);
    }
    expect(await fingerprint(lower)).toBe(untouched);
  });
}
