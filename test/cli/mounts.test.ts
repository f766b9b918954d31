import { writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { scratchDirectory } from "../support/mounts.ts";
import { ownNamespace } from "../support/namespaces.ts";
import { needs, testWith } from "../support/needs.ts";
import { CLI, fusewire, start, succeed } from "../support/processes.ts";

const cliIn = ({ enter }, ...args) => [enter[0], [...enter.slice(1), process.execPath, ...CLI, ...args]];

testWith([needs.privateNamespace()], "draws the tree with peer groups, and keeps paths as text", async () => {
  const [top, namespace] = [scratchDirectory(), await ownNamespace()];
  const odd = `${top}/\x1b[31m\x9b\n`;
  for (const path of [top, `${top}/a`, `${top}/a/b`, odd]) await namespace.tmpfs(path);
  await namespace.setPropagation(`${top}/a`, "shared");
  const [tree, json] = await Promise.all(
    [[], ["--json"]].map((flags) => succeed(...cliIn(namespace, "mounts", ...flags))),
  );
  const rows = JSON.parse(json);
  const shared = rows.find(({ target }) => target === `${top}/a`);
  expect(shared).toMatchObject({ fstype: "tmpfs", propagation: "shared", dead: false, server: null });
  expect(rows.map(({ target }) => target)).toContain(odd);
  expect(
    tree
      .split("\n")
      .slice(-5, -1)
      .map((line) => line.slice(line.search(/└|├|│ └/)).replace(/ +/g, " ")),
  ).toEqual([
    `└─${top} tmpfs tmpfs private`,
    `├─${top}/a tmpfs tmpfs shared:${shared["peer-group"]}`,
    `│ └─${top}/a/b tmpfs tmpfs private`,
    `└─${top}/\\x1b[31m\\u{9b}\\n tmpfs tmpfs private`,
  ]);
  expect((tree + json).replaceAll("\n", "")).not.toMatch(/\p{Control}/u);
});

testWith([needs.mounts()], "marks dead and stuck FUSE mounts, and does not wait for them", async () => {
  const [top, namespace] = [scratchDirectory(), await ownNamespace()];
  // This one takes the request and never answers, which no signal can get its caller out of.
  writeFileSync(
    `${top}/mute.mjs`,
    "export default { lookup() {}, getattr: () => ({ mode: 0o40755 }), statfs: () => new Promise(() => {}) }",
  );
  const backends = { alive: "memory", dead: "memory", stopped: "memory", mute: `${top}/mute.mjs` };
  const servers = {};
  for (const [name, backend] of Object.entries(backends)) {
    servers[name] = start(...cliIn(namespace, "mount", backend, `${top}/${name}`, "-o", "mkdir"));
  }
  await Promise.all(Object.values(servers).map((server) => server.printed("Mounted")));
  servers.stopped.child.kill("SIGSTOP");
  servers.dead.child.kill("SIGKILL");
  await servers.dead.exited;

  const [tree, json] = await Promise.all([
    succeed(...cliIn(namespace, "mounts")),
    fusewire(["mounts", "--json", "--pid", `${namespace.pid}`]),
  ]);
  const ours = JSON.parse(json.stdout).filter(({ target }) => target.startsWith(top));
  expect(
    Object.fromEntries(ours.map(({ target, server, dead }) => [target.slice(top.length + 1), [server, dead]])),
  ).toEqual({
    alive: ["alive", false],
    dead: ["dead", true],
    stopped: ["unresponsive", false],
    mute: ["unresponsive", false],
  });
  expect(tree).toMatch(/\/dead .*\(dead\)$/m);
  expect(tree).toMatch(/\/stopped .*\(unresponsive\)$/m);
  expect(tree).toMatch(/\/alive .*private$/m);
});

testWith([needs.privateNamespace()], "--all-namespaces shows those that /proc has, without privilege", async () => {
  const [top, { enter }] = [scratchDirectory(), await ownNamespace()];
  // In a pid and user namespace of its own, it sees nobody else's mounts.
  const script = `read -r inode < <(unshare --mount sh -c 'mount -t tmpfs inner "$0" && stat -Lc %i /proc/self/ns/mnt && exec sleep 60' "$1")
    echo "$inode"; shift; "$@" --json`;
  const apart = ["unshare", "--map-root-user", "--pid", "--kill-child", "--mount-proc"];
  const words = [
    ...enter,
    ...apart,
    "bash",
    "-ec",
    script,
    "test",
    top,
    process.execPath,
    ...CLI,
    "mounts",
    "--all-namespaces",
  ];
  const [inode, ...json] = (await succeed(words[0], words.slice(1))).split("\n");
  const rows = JSON.parse(json.join("\n"));
  expect(new Set(rows.map(({ namespace }) => namespace)).size).toBe(2);
  expect(rows.filter(({ target }) => target === top)).toMatchObject([{ source: "inner", namespace: Number(inode) }]);
});

test("refuses a wrong process", async () => {
  const [malformed, missing] = await Promise.all(["1x", "999999999"].map((pid) => fusewire(["mounts", "--pid", pid])));
  expect(malformed).toMatchObject({ status: 2, stderr: expect.stringContaining("Give an integer") });
  expect(missing).toMatchObject({ status: 1, stderr: expect.stringContaining("does not exist") });
});
