// Seeded sequences of the operations in perform.py, over so few names that they collide and often fail.
import fc from "fast-check";

export const weighted = (...choices) => fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));

// Some names are mostly files and some mostly directories, or too little would succeed.
const likelyFile = fc.constantFrom("a", "a", "a", "b", "b", "c", "d/a", "d/a", "d/b", "e/a", "d/e/a");
const likelyDirectory = fc.constantFrom("d", "d", "d", "e", "e", "d/e", "e/d");
const odd = fc.constantFrom("a/b", "a/", "d/", "d/.", "c/a", "n".repeat(256));
const file = weighted([16, likelyFile], [2, likelyDirectory], [1, odd]);
const directory = weighted([2, likelyFile], [16, likelyDirectory], [1, odd]);
const path = fc.oneof(file, file, directory);

/** What sequences work on. To start from a tree that has content, give it these names. */
export const NAMES = ["a", "b", "c", "d", "e"];

const slot = fc.integer({ min: 0, max: 2 });
const start = fc.integer({ min: 0, max: 1000 });
const size = weighted(
  [6, fc.integer({ min: 0, max: 100 })],
  [3, fc.constantFrom(0, 4095, 4096, 4097, 8192)],
  [1, fc.integer({ min: 0, max: 300_000 })],
);
// The owner keeps its access, so that a server without root can do what the kernel allows.
const mode = fc.integer({ min: 0, max: 0o77 }).map((others) => 0o700 | others);
const time = fc.bigInt({ min: 0n, max: 10n ** 18n }).map(String);
const xattr = fc.constantFrom("user.a", "user.a", "user.b");
const openFlags = fc.constantFrom(
  ...["O_RDONLY", "O_RDWR", "O_RDWR|O_CREAT", "O_RDWR|O_CREAT", "O_RDWR|O_CREAT|O_EXCL", "O_RDWR|O_TRUNC"],
  ...["O_WRONLY|O_CREAT|O_TRUNC", "O_RDWR|O_CREAT|O_APPEND", "O_RDWR|O_NOFOLLOW", "O_RDONLY|O_DIRECTORY"],
);

/** Each operation's weight, then its arguments. */
const OPERATIONS = {
  open: [10, slot, file, openFlags],
  close: [1, slot],
  read: [2, slot, size],
  write: [3, slot, start, size],
  pread: [4, slot, size, size],
  pwrite: [4, slot, start, size, size],
  writeFar: [1, slot],
  ftruncate: [2, slot, size],
  fstat: [4, slot],
  fchmod: [1, slot, mode],
  fsync: [1, slot],
  readFile: [4, file],
  writeFile: [6, file, start, size],
  truncate: [2, file, size],
  stat: [2, path],
  lstat: [3, path],
  mkdir: [7, directory, mode],
  rmdir: [3, directory],
  unlink: [5, file],
  link: [4, file, file],
  symlink: [3, fc.constantFrom(...NAMES, "d/a"), file],
  readlink: [2, file],
  rename: [8, path, path],
  renameWith: [5, path, path, fc.constantFrom("noReplace", "exchange")],
  chmod: [2, path, mode],
  utimes: [4, path, time, time],
  list: [3, fc.oneof(directory, fc.constant("."))],
  setxattr: [4, path, xattr, fc.integer({ min: 0, max: 200 }), fc.constantFrom("any", "any", "create", "replace")],
  getxattr: [2, path, xattr],
  listxattr: [1, path],
  removexattr: [2, path, xattr],
};

export const OPERATION_NAMES = Object.keys(OPERATIONS);

/** Operations as `[name, ...arguments]`, the same for the same seed. */
export function sequence(seed, length, names = OPERATION_NAMES) {
  const choices = names.map((name) => {
    const [weight, ...parameters] = OPERATIONS[name];
    return [weight, fc.tuple(fc.constant(name), ...parameters)];
  });
  return fc.sample(weighted(...choices), { seed, numRuns: length, unbiased: true });
}
