// `memory` with lock handlers, so that lock requests reach the server. The locks and interrupt traces come from it.
import { errno, memory } from "../../src/index.ts";

const overlap = (a, b) => a.inode === b.inode && a.family === b.family && a.start <= b.end && b.start <= a.end;

export default function lockingMemory() {
  let held = [];
  const waiting = new Set();
  const conflictWith = (wanted) =>
    held.find(
      (lock) => overlap(lock, wanted) && lock.owner !== wanted.owner && [lock.type, wanted.type].includes("write"),
    );

  function grant(wanted) {
    held = held.flatMap((lock) => {
      if (lock.owner !== wanted.owner || !overlap(lock, wanted)) return [lock];
      const before = lock.start < wanted.start ? [{ ...lock, end: wanted.start - 1 }] : [];
      return lock.end > wanted.end ? [...before, { ...lock, start: wanted.end + 1 }] : before;
    });
    if (wanted.type !== "unlock") held.push(wanted);
    for (const waiter of waiting) {
      if (conflictWith(waiter.wanted)) continue;
      waiting.delete(waiter);
      grant(waiter.wanted);
      waiter.resolve();
    }
  }

  function take(family, { inode, owner, type, start = 0, end = Infinity, pid = 0, wait, caller }) {
    const wanted = { family, inode, owner, type, start, end, pid };
    if (type === "unlock" || !conflictWith(wanted)) return grant(wanted);
    if (!wait) throw errno("EAGAIN");
    return new Promise((resolve, reject) => {
      const waiter = { wanted, resolve };
      waiting.add(waiter);
      caller.signal.addEventListener("abort", () => waiting.delete(waiter) && reject(errno("EINTR")));
    });
  }

  return {
    ...memory(),
    getlk: ({ inode, owner, type, start, end }) => conflictWith({ family: "posix", inode, owner, type, start, end }),
    setlk: (request) => take("posix", request),
    flock: (request) => take("flock", request),
  };
}
