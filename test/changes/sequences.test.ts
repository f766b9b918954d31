// Random operations, once on a directory itself and once through `try`. FUSEWIRE_SEEDS=100-400 runs others, on disk.
import { existsSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { decodeName } from "../../protocol/names.ts";
import { describeWith, LONG, needs } from "../support/needs.ts";
import { shell } from "../support/processes.ts";
import { described, needsUsers, stageFor } from "./support.ts";

const [FIRST, LAST] = (process.env.FUSEWIRE_SEEDS ?? "1-20").split("-").map(Number);
const COUNT = LAST - FIRST + 1;
const SEEDS = [`${FIRST}`, `${COUNT}`];
const APPLY = ["changes", "apply", "upper", "--onto", "tried"];

const mapValues = (tree, change) =>
  Object.fromEntries(Object.entries(tree).map(([path, entry]) => [path, change(entry, path)]));
/** The sequences set only times of 2001. Any other is when something happened to run. */
const timeless = (tree) =>
  mapValues(tree, (entry) => ({ ...entry, mtime: entry.mtime.startsWith("10000") ? entry.mtime : "now" }));
const essence = (entry) => entry && JSON.stringify([entry.type, entry.content, entry.mode, entry.owner, entry.xattrs]);

function kindsBetween(before, after) {
  const kinds = {};
  for (const path of Object.keys({ ...before, ...after })) {
    const [old, fresh] = [before[path], after[path]];
    if (essence(old) === essence(fresh)) continue;
    if (!old || !fresh) kinds[path] = old ? "deleted" : "added";
    else if (old.type !== fresh.type) kinds[path] = "type";
    else kinds[path] = old.content !== fresh.content ? "modified" : old.mode !== fresh.mode ? "mode" : "attributes";
  }
  return kinds;
}

/** Changes `direct` itself, and `tried` through `upper` in two goes. `seen` is what the last command left in its view. */
async function prepare(user) {
  // On a disk, much of the time goes in waiting for syncs.
  if (!process.env.FUSEWIRE_SEEDS) vi.stubEnv("TMPDIR", "/dev/shm");
  onTestFinished(() => vi.unstubAllEnvs());
  const here = await stageFor(user);
  const change = (round) => [...here.trees, "change", ...SEEDS, round];
  await here.sh("mkdir direct tried");
  await Promise.all(["direct", "tried"].map((name) => here.succeeds([...here.trees, "fill", ...SEEDS], name)));
  const before = await described(`${here.work}/tried`);
  const tryOut = (words) => here.succeeds([...here.cli, "try", "--keep", "../upper", "--", ...words], "tried");
  const thenDescribe = ["sh", "-ec", '"$@"; chmod 750 .; "$1" "$2" "$3" describe .', "sh"];
  const inTwoGoes = async (run) => (await run(change("1"))) && run([...thenDescribe, ...change("2")]);
  const [, { stdout }] = await Promise.all([inTwoGoes((words) => here.succeeds(words, "direct")), inTwoGoes(tryOut)]);
  const expected = await described(`${here.work}/direct`);

  async function expectApplied() {
    const applied = await described(`${here.work}/tried`);
    expect(timeless(applied)).toEqual(timeless(expected));
    const seen = JSON.parse(stdout);
    expect(mapValues(seen, (_, path) => applied[path].mtime)).toEqual(mapValues(seen, ({ mtime }) => mtime));
    expect(await show()).toEqual({ changes: [], touched: [], interrupted: false });
  }
  const show = async (flag = "--json") =>
    JSON.parse((await here.succeeds([...here.cli, "changes", "show", "upper", "--onto", "tried", flag])).stdout);
  return { here, before, expected, show, expectApplied };
}

/** What git can keep of a tree. */
const forGit = (tree, paths) =>
  paths.map((path) => {
    const { type, content, mode } = tree[path] ?? {};
    return [path, "-l".includes(type) ? [type, content, Boolean(Number(mode) & 0o100)] : undefined];
  });

async function expectPatchToApply({ here, before, expected }, count) {
  await here.succeeds(["sh", "-ec", '"$@" changes show upper --onto tried --patch > patch', "sh", ...here.cli]);
  const leftOut = await shell(
    'cd "$1"; cp -a tried patched; cd patched; git apply --whitespace=nowarn ../patch; grep -a "^# Left out" ../patch',
    here.work,
  );
  const named = new Set(
    Array.from(leftOut.matchAll(/^# Left out, \w+: (.*) \([^(]*$/gm), ([, name]) => unquoted(name)),
  );
  const covered = Object.keys({ ...before, ...expected }).filter((path) => !named.has(path));
  expect(named.size).toBeLessThan(count * 0.6);
  expect(forGit(await described(`${here.work}/patched`), covered)).toEqual(forGit(expected, covered));
}

/** Fewer calls than a sequence takes on average. */
const CALLS = { mkdirat: 0.5, utimensat: 3, renameat2: 1, unlinkat: 1, syncfs: 0 };

/** Has strace send SIGKILL at a random one of each kind of call. The first kinds make copies, the others place them. */
async function killAgainAndAgain({ here, before, expected }) {
  let state = FIRST;
  for (const [call, most] of Object.entries(CALLS)) {
    state = (state * 48_271) % 2_147_483_647;
    // The last sync is on another thread, and finds every mode and time set.
    const inject = [
      `--trace=${call}`,
      `--inject=${call}:signal=KILL:when=${most ? 3 + (state % Math.ceil(most * COUNT)) : 2}`,
    ];
    const strace = ["env", "UV_THREADPOOL_SIZE=1", "strace", ...(most ? [] : ["-f"]), "-o", "/dev/null", ...inject];
    const { signal, stderr } = await here.run([...strace, ...here.cli, ...APPLY]);
    expect({ call, signal }, stderr).toEqual({ call, signal: "SIGKILL" });
    const now = await described(`${here.work}/tried`);
    const files = Object.keys({ ...before, ...expected }).filter((path) => (now[path] ?? before[path])?.type === "-");
    const isWhole = (path) => [before, expected].some((tree) => essence(tree[path]) === essence(now[path]));
    expect(files.filter((path) => !isWhole(path) && (now[path] || expected[path].type === "-"))).toEqual([]);
  }
}

describeWith([...needsUsers, needs.tool("git"), needs.tool("strace")], "random sequences", LONG, () => {
  const timeout = process.env.FUSEWIRE_SEEDS ? 0 : 120_000;
  test.each(["root", "nobody"])("as %s, are shown exactly, and applied despite kills", { timeout }, async (user) => {
    const trial = await prepare(user);
    const { here, before, expected, show, expectApplied } = trial;
    expect(await described(`${here.work}/tried`)).toEqual(before);
    const { changes } = await show();
    const kinds = kindsBetween(before, expected);
    expect(new Set(Object.values(kinds)).size).toBe(6);
    expect(Object.fromEntries(changes.map(({ path, kind }) => [path, kind]))).toEqual(kinds);
    expect(changes.filter(({ conflict }) => conflict)).toEqual([]);
    await expectPatchToApply(trial, changes.length);

    // Some sequences in one go, and a part of each of the others, which must leave the rest free of conflicts.
    const isEarly = (path) => /^seed-\d*[123](\/|$)/.test(path);
    const early = (tree) => Object.entries(timeless(tree)).filter(([path]) => isEarly(path));
    await here.succeeds([...here.cli, ...APPLY, ...["*1", "*2", "*3", "*/a"].flatMap((path) => ["--include", path])]);
    expect(early(await described(`${here.work}/tried`))).toEqual(early(expected));

    await killAgainAndAgain(trial);
    await here.succeeds([...here.cli, ...APPLY]);
    await expectApplied();
    await here.succeeds([...here.cli, "changes", "discard", "upper"]);
    expect(existsSync(`${here.work}/upper`)).toBe(false);
  });
});

/** A name as git quotes it. */
function unquoted(name) {
  if (!name.startsWith('"')) return name;
  const byteOf = (_, octal, plain) => plain ?? String.fromCharCode(Number.parseInt(octal, 8));
  return decodeName(Buffer.from(name.slice(1, -1).replace(/\\(?:(\d{3})|(.))/g, byteOf), "latin1"));
}
