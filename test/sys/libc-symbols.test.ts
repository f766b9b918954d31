// A function is looked up when it is first called, so a missing one would show only on a user's machine.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { machine } from "node:os";
import { expect, vi } from "vitest";
import { needs, testWith } from "../support/needs.ts";
import { PROJECT, succeed } from "../support/processes.ts";

/** The oldest that Node runs on is 2.28. */
const OLDEST_GLIBC_MINOR = 28;
/** Musl exports these, but they only fail with ENOSYS. */
const MUSL_STUBS = ["sched_getparam", "sched_getscheduler", "sched_setparam", "sched_setscheduler"];
const MUSL = `/lib/ld-musl-${machine()}.so.1`;
const GLIBC = /\/\S+\/libc\.so\.6$/m.exec(readFileSync("/proc/self/maps", "utf8"))?.[0];

const bound = vi.hoisted(() => new Set());
vi.mock("../../src/sys/native.ts", async (original) => {
  const note = (prototype) => {
    bound.add(/(\w+)\(/.exec(prototype)[1]);
    return () => 0;
  };
  return { ...(await original()), bind: note, bindAsync: note };
});

async function symbolsInUse() {
  for (const name of readdirSync(`${PROJECT}src/sys`, { recursive: true }).filter((name) => name.endsWith(".ts"))) {
    const file = `${PROJECT}src/sys/${name}`;
    await import(file);
    const calls = readFileSync(file, "utf8").matchAll(/\b(?:callInBackground|describeCall)\(\s*"(\w+)"/g);
    for (const [, symbol] of calls) bound.add(symbol);
  }
  expect([...bound]).toEqual(expect.arrayContaining(["openat", "fchmod", "syncfs", "syscall", "umount2"]));
  return [...bound];
}

/** Each function that a library defines, with its version if it has one. */
async function exportsOf(library) {
  const table = await succeed("readelf", ["--wide", "--dyn-syms", library]);
  return [...table.matchAll(/FUNC +\w+ +\w+ +\d+ (\w+)(?:@+GLIBC_2\.(\d+))?/g)].map(([, name, minor]) => ({
    name,
    minor: Number(minor),
  }));
}

const readelf = needs.tool("readelf", "binutils");

testWith([readelf, GLIBC ? undefined : "needs glibc"], "every C function that we call is in glibc 2.28", async () => {
  const old = (await exportsOf(GLIBC)).filter(({ minor }) => minor <= OLDEST_GLIBC_MINOR).map(({ name }) => name);
  expect((await symbolsInUse()).filter((symbol) => !old.includes(symbol))).toEqual([]);
});

const musl = existsSync(MUSL) ? undefined : "musl is not installed (Debian package musl)";

testWith([readelf, musl], "every C function that we call works in musl", async () => {
  const working = (await exportsOf(MUSL)).map(({ name }) => name).filter((name) => !MUSL_STUBS.includes(name));
  expect((await symbolsInUse()).filter((symbol) => !working.includes(symbol))).toEqual([]);
});
