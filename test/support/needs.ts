// What a test needs from the machine. Where it is missing the test is skipped with the reason, or fails under CI.
import { accessSync, constants, existsSync, readFileSync, readlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, test } from "vitest";

/** Each need is undefined if it is met, and otherwise the reason that it is not. */
export const needs = {
  privateNamespace() {
    const outer = process.env.FUSEWIRE_TEST_OUTER_NAMESPACE;
    if (outer && outer !== readlinkSync("/proc/self/ns/mnt")) return undefined;
    return "no private mount namespace: run `npm test`, as root or with user namespaces allowed";
  },

  mounts() {
    try {
      accessSync("/dev/fuse", constants.R_OK | constants.W_OK);
    } catch {
      return "/dev/fuse is missing or closed to this user";
    }
    return needs.privateNamespace();
  },

  /** Real root, which can act as other users and make device nodes, and not only root of a user namespace. */
  root() {
    const everyUid = /^\s*0\s+0\s+4294967295\s*$/.test(readFileSync("/proc/self/uid_map", "utf8"));
    return process.getuid() === 0 && everyUid ? undefined : "needs root";
  },

  tool(name, debianPackage = name) {
    return findTool(name) ? undefined : `${name} is not installed (Debian package ${debianPackage})`;
  },
};

export function findTool(name) {
  const directories = [...process.env.PATH.split(delimiter), "/usr/sbin", "/sbin"];
  return directories.map((directory) => join(directory, name)).find((path) => existsSync(path));
}

/**
 * Given after the name of a test or a suite, leaves it to `npm run test:long`. It is for what is long by nature: real
 * programs, random sequences, waiting for a timeout, Ceph, loops of kills, and the benchmark's workloads.
 */
export const LONG = { tags: ["long"] };

function unmet(name, reason, { tags }) {
  test(name, { tags }, (context) => {
    if (process.env.CI === "true") throw new Error(`Cannot run under CI: ${reason}`);
    console.warn(`Skipped "${name}": ${reason}`);
    context.skip(reason);
  });
}

/** As `test`, given a list such as `[needs.mounts(), needs.tool("fio")]`. */
export function testWith(wanted, name, ...rest) {
  const reason = wanted.find(Boolean);
  if (reason) unmet(name, reason, rest[0]);
  else test(name, ...rest);
}

/** As `describe`, given a list of needs. */
export function describeWith(wanted, name, ...rest) {
  const reason = wanted.find(Boolean);
  if (reason) unmet(name, reason, rest[0]);
  else describe(name, ...rest);
}
