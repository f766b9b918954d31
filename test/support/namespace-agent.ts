// Calls functions for a test, inside a mount namespace: a line of JSON in, a line of JSON out.
import { mkdirSync, openSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { encodeName } from "../../protocol/names.ts";
import * as library from "../../src/mount/table/index.ts";
import { mount } from "../../src/sys/mounts/mount.ts";
import { bind } from "../../src/sys/native.ts";
import { cString } from "../../src/sys/strings.ts";

const mkdir = (path) => void mkdirSync(encodeName(path), { recursive: true });

async function tmpfs(path, source = "tmpfs", flags = 0) {
  mkdir(path);
  const failure = await mount(source, path, "tmpfs", flags, "");
  if (failure) throw new Error(`mounting a tmpfs gave errno ${failure}`);
}

const calls = {
  ...library,
  names: () => Object.keys(calls),
  mkdir,
  tmpfs,
  write: (path) => writeFileSync(path, ""),
  holdForWriting: (path) => openSync(path, "w"),
  chroot: (path) => bind("int chroot(void *)")(cString(path)),
  async bindMany(source, count) {
    for (let index = 0; index < count; index++) {
      mkdir(`${source}/../${index}`);
      await library.bindMount(source, `${source}/../${index}`);
    }
  },
};

for await (const line of createInterface(process.stdin)) {
  const [name, ...args] = JSON.parse(line);
  const reply = await (async () => calls[name](...args))().then(
    (value) => ({ value }),
    ({ name, code, message }) => ({ error: { name, code, message } }),
  );
  console.log(JSON.stringify(reply, (_, value) => (typeof value === "bigint" ? `${value}` : value)));
}
