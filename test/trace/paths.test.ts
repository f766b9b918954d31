import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeReply, decodeRequest, encodeReply, encodeRequest } from "../../protocol/index.ts";
import { PathTracker } from "../../src/trace/paths.ts";

const DIRECTORY = 0o40755;
const FILE = 0o100644;

function tracking(limit) {
  const tracker = new PathTracker(limit);
  const send = (fields, reply) => {
    const request = decodeRequest(encodeRequest(fields));
    tracker.update(request, reply && decodeReply(encodeReply(reply, request), request));
  };
  return {
    tracker,
    send,
    path: (nodeid) => tracker.path(BigInt(nodeid)) + (tracker.isUnlinked(BigInt(nodeid)) ? " (deleted)" : ""),
    lookup: (parent, name, nodeid, mode = FILE) =>
      send({ operation: "LOOKUP", nodeid: parent, name }, { body: { nodeid, attr: { mode } } }),
    unlink: (nodeid, name) => send({ operation: "UNLINK", nodeid, name }, {}),
    rename: (nodeid, name, newdir, newname, flags = 0, reply = {}) =>
      send({ operation: "RENAME2", nodeid, name, newname, body: { newdir, flags } }, reply),
    forget: (nodeid, nlookup = 1) => send({ operation: "FORGET", nodeid, body: { nlookup } }),
  };
}

test("a renamed directory takes its contents along, unless the rename failed", () => {
  const { lookup, rename, path } = tracking();
  lookup(1, "a", 2, DIRECTORY);
  lookup(2, "f", 3);
  rename(1, "a", 1, "b");
  rename(1, "b", 1, "c", 0, { errno: 13 });
  expect([1, 2, 3].map(path)).toEqual(["/", "/b", "/b/f"]);
});

test("inodes that were never looked up have stand-ins, with exact ids", () => {
  const { lookup, path } = tracking();
  lookup(2n ** 63n + 1n, "f", 3);
  expect([7, 3].map(path)).toEqual(["<inode 7>", "<inode 9223372036854775809>/f"]);
});

test("READDIRPLUS counts a lookup for each entry but the dots", () => {
  const { send, lookup, forget, path } = tracking();
  lookup(1, "d", 2, DIRECTORY);
  lookup(2, "f", 3);
  const entries = Object.entries({ ".": 2, f: 3, bare: 0 }).map(([name, nodeid]) => ({ name, entry_out: { nodeid } }));
  send({ operation: "READDIRPLUS", nodeid: 2 }, { entries });
  forget(3);
  expect(path(3)).toBe("/d/f");
  const forgets = [3, 2].map((nodeid) => ({ nodeid, nlookup: 1 }));
  send({ operation: "BATCH_FORGET", forgets });
  expect([2, 3].map(path)).toEqual(["<inode 2>", "<inode 3>"]);
});

test("a forgotten directory still names a live file, even once its id is reused", () => {
  const { lookup, forget, rename, path } = tracking();
  lookup(1, "d", 2, DIRECTORY);
  lookup(2, "f", 3);
  forget(2);
  lookup(1, "other", 2, DIRECTORY);
  expect(path(3)).toBe("/d/f");
  lookup(1, "d", 4, DIRECTORY);
  rename(1, "d", 1, "e");
  expect([2, 3].map(path)).toEqual(["/other", "/e/f"]);
});

test("a temporary file gets a name when it is linked", () => {
  const { send, path } = tracking();
  send({ operation: "TMPFILE", nodeid: 1, name: "/" }, { body: { nodeid: 2 } });
  expect(path(2)).toBe("/<tmpfile 2> (deleted)");
  send({ operation: "LINK", nodeid: 1, name: "kept", body: { oldnodeid: 2 } }, { body: { nodeid: 2 } });
  expect(path(2)).toBe("/kept");
});

test("a loop of directories ends", () => {
  const { lookup, path } = tracking();
  lookup(2, "a", 3, DIRECTORY);
  lookup(3, "b", 2, DIRECTORY);
  expect(path(3)).toMatch(/^<\.\.\.>.{4000,4200}\/b\/a$/);
});

test("past the limit, idle files lose their names, while directories and busy files keep theirs", () => {
  const { tracker, lookup, path } = tracking(100);
  lookup(1, "d", 2, DIRECTORY);
  for (let id = 3; id <= 1000; id++) {
    lookup(2, `f${id}`, id);
    expect(path(3)).toBe("/d/f3");
  }
  expect(tracker.size).toBeLessThanOrEqual(100);
  expect(tracker.dropped).toBe(1000 - tracker.size);
  expect([4, 1000].map(path)).toEqual(["<inode 4>", "/d/f1000"]);
});

test("agrees with a table of names across links, unlinks, renames and exchanges, and lets go of what is forgotten", () => {
  const place = fc.tuple(fc.constantFrom(2, 3), fc.constantFrom("a", "b", "c"));
  const step = fc.tuple(fc.constantFrom("create", "link", "unlink", "rename", "exchange"), place, place);
  const check = (steps) => {
    const { tracker, lookup, unlink, rename, forget, path } = tracking();
    for (const id of [2, 3]) lookup(1, String(id), id, DIRECTORY);
    const names = new Map();
    let next = 4;
    for (const [action, from, to] of steps) {
      const [source, target] = [from, to].map((parts) => `/${parts.join("/")}`);
      const [moved, replaced] = [names.get(source), names.get(target)];
      if (action === "create" || (action === "link" && moved)) {
        names.set(target, action === "link" ? moved : next++);
        lookup(...to, names.get(target));
      } else if (action === "unlink") {
        names.delete(source);
        unlink(...from);
      } else if (action === "rename" && moved) {
        if (moved !== replaced) names.set(target, moved).delete(source);
        rename(...from, ...to);
      } else if (action === "exchange" && moved && replaced) {
        names.set(target, moved).set(source, replaced);
        rename(...from, ...to, 2);
      }
      for (let id = 4; id < next; id++) {
        if ([...names.values()].includes(id)) expect(names.get(path(id))).toBe(id);
        else expect(path(id)).toMatch(/^\/.*\(deleted\)$/);
      }
    }
    for (let id = 2; id < next; id++) forget(id, 100);
    expect(tracker.size).toBe(0);
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 40, size: "max" }), check), { seed: 1, numRuns: 200 });
});
