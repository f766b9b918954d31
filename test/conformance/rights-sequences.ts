// Seeded sequences in which several users meet over modes, owners, ACLs and capabilities.
import { dirname } from "node:path";
import fc from "fast-check";
import { weighted } from "./sequences.ts";

const UIDS = [1001, 1002, 1003];
const GIDS = [2001, 2002, 2003];
const ROOT = "0:0:";
const ordinary = fc.constantFrom("1001:2001:", "1001:2001:2002", "1002:2002:2001,2003", "1003:2003:");
// CAP_FSETID, and not the uid, decides who keeps set-id bits.
const unusual = fc.constantFrom("0:0::-fsetid", "1003:2003::+fsetid");
const user = weighted([12, ordinary], [2, fc.constant(ROOT)], [2, unusual]);
const umask = fc.constantFrom(0, 0o002, 0o022, 0o027, 0o077, 0o777);
const uid = fc.constantFrom(...UIDS, 1001, 0);
const gid = fc.constantFrom(...GIDS, 0);
const orUnchanged = (id) => fc.oneof(id, fc.constant(-1));

const FILES = ["a", "b", "d/a", "e/a", "d/e/a"];
const DIRECTORIES = ["d", "e", "d/e"];
const file = fc.constantFrom(...FILES, "a", "b");
const directory = fc.constantFrom(...DIRECTORIES, ".");
const newName = fc.constantFrom("c", "d/b", "d/c", "e/b", "e/c", "d/e/b");
// Opening a FIFO would block, so its names are kept away from all that opens or renames.
const fifo = fc.constantFrom("p", "d/p");
const movable = fc.oneof(file, newName, newName, fc.constantFrom(...DIRECTORIES));
const path = weighted([6, file], [4, directory], [2, newName], [1, fifo]);

const modeOf = (special, permissions) => fc.tuple(special, permissions).map(([high, low]) => high | low);
const anyPermissions = fc.integer({ min: 0, max: 0o777 });
const setId = fc.constantFrom(0o4000, 0o2000, 0o2000, 0o6000);
const writable = fc.constantFrom(0o777, 0o767, 0o666, 0o676);
const fileMode = modeOf(fc.oneof(setId, fc.constantFrom(0, 0, 0o1000)), fc.oneof(writable, anyPermissions));
const directoryMode = modeOf(
  fc.constantFrom(0, 0o1000, 0o2000, 0o2000, 0o3000, 0o6000),
  weighted([6, fc.constant(0o777)], [2, fc.constantFrom(0o775, 0o770, 0o755)], [1, anyPermissions]),
);

const rights = weighted([3, fc.constant(7)], [2, fc.integer({ min: 0, max: 7 })]);
const entry = (prefix) => rights.map((bits) => `${prefix}:${bits}`);
const named = (letter, ids) =>
  fc.subarray(ids).chain((some) => fc.tuple(...some.map((id) => entry(`${letter}:${id}`))));
const entries = (...parts) => fc.tuple(...parts).map((all) => all.flat().join(","));
const acl = weighted(
  [8, entries(entry("u:"), named("u", UIDS), entry("g:"), named("g", GIDS), entry("m:"), entry("o:"))],
  // This one says no more than a mode does, and the next ones are empty and invalid.
  [3, entries(entry("u:"), entry("g:"), entry("o:"))],
  [1, fc.constantFrom("", "u::7,u:1001:7,g::7,o::7")],
);
const ACL_NAMES = ["system.posix_acl_access", "system.posix_acl_default"];
const plainXattr = fc.constantFrom("user.a", "user.a", "trusted.a", "system.a");
const xattr = fc.oneof(plainXattr, fc.constantFrom(...ACL_NAMES, "security.capability"));

const size = fc.constantFrom(0, 1, 100, 4096, 5000);
const length = fc.constantFrom(1, 100, 4096, 5000);
const slot = fc.integer({ min: 0, max: 1 });
const time = fc.bigInt({ min: 0n, max: 10n ** 18n }).map(String);

/** An operation of perform.py, whose arguments are values or arbitraries. */
const call = (...parts) => fc.tuple(...parts.map((part) => (part instanceof fc.Arbitrary ? part : fc.constant(part))));
const by = (who, operation) => fc.tuple(who, umask, operation).map(([name, mask, rest]) => ["as", name, mask, ...rest]);
const sometimes = (operation) => fc.option(operation, { freq: 3 });

/** Each way to change a file's content, all of which take its privileges away. */
export const WRITES = {
  write: (target) => call("withFile", target, fc.constantFrom("O_WRONLY", "O_RDWR|O_APPEND"), 0, "write", 0, length),
  O_DIRECT: (target) => call("withFile", target, "O_WRONLY|O_DIRECT", 0, "pwrite", 0, 4096, fc.constantFrom(0, 4096)),
  O_TRUNC: (target) => call("withFile", target, fc.constantFrom("O_WRONLY|O_TRUNC", "O_RDONLY|O_TRUNC"), 0, "fsync"),
  truncate: (target) => call("truncate", target, size),
  ftruncate: (target) => call("withFile", target, "O_WRONLY", 0, "ftruncate", size),
  fallocate: (target) =>
    call(
      "withFile",
      target,
      "O_WRONLY",
      0,
      "fallocate",
      fc.constantFrom("extend", "keepSize", "punchHole"),
      size,
      length,
    ),
  copyFrom: (target) => call("withFile", target, "O_WRONLY", 0, "copyFrom", file, length, size),
};

const write = (target) => fc.oneof(...Object.values(WRITES).map((make) => make(target)));
const chown = (target) => call(fc.constantFrom("chown", "lchown"), target, orUnchanged(uid), orUnchanged(gid));
const grant = (target) => [call("chmod", target, modeOf(setId, writable)), sometimes(call("setCapability", target))];
const create = (target) =>
  fc.oneof(
    call("withFile", target, fc.constantFrom("O_WRONLY|O_CREAT", "O_RDWR|O_CREAT|O_TRUNC"), fileMode, "finspect"),
    call("mkdir", target, directoryMode),
  );

/** A few operations on one path. Looking at it afterwards refreshes the kernel's caches, so it is not always done. */
const about = (paths, steps) => paths.chain((target) => call(...steps(target), sometimes(call("inspect", target))));
const alone = (operation) => call(by(user, operation));
/** Left to chance, few changes would come from the owner. */
const byOwner = (target, operation) =>
  fc
    .tuple(ordinary, gid, fc.oneof(fc.constant(0o777), modeOf(setId, fc.constantFrom(0o777, 0o767))))
    .chain(([owner, group, mode]) =>
      call(
        ["chown", target, Number.parseInt(owner, 10), group],
        ["chmod", target, mode],
        by(fc.constant(owner), operation),
        sometimes(call("inspect", target)),
      ),
    );
const changeOfRights = (target) =>
  fc.oneof(
    call("chmod", target, DIRECTORIES.includes(target) || target === "." ? directoryMode : fileMode),
    call("setAcl", target, "access", acl),
    call("setAcl", target, "default", acl),
    call("chown", target, -1, gid),
    chown(target),
  );

/** Only a member of the directory's group may make a set-gid program there. */
const inSetGidDirectory = about(fc.constantFrom("d/c", "e/c"), (target) => [
  call("chown", dirname(target), -1, gid),
  call("chmod", dirname(target), 0o2777),
  call("unlink", target),
  by(ordinary, call("withFile", target, "O_WRONLY|O_CREAT", modeOf(setId, writable), "finspect")),
]);

const episode = weighted(
  [20, about(file, (target) => [...grant(target), by(user, write(target))])],
  [5, about(file, (target) => [by(user, write(target))])],
  [5, about(file, (target) => [call("setAcl", target, "access", acl), by(ordinary, call("readFile", target))])],
  [3, file.chain((target) => byOwner(target, call("chown", target, -1, gid)))],
  [3, inSetGidDirectory],
  [2, about(file, (target) => [...grant(target), by(unusual, WRITES.write(target))])],
  [1, about(file, (target) => [call("chmod", dirname(target), 0o1777), by(ordinary, call("unlink", target))])],
  [3, about(path, (target) => [...grant(target), by(user, chown(target))])],
  [6, about(path, (target) => [by(fc.oneof(user, fc.constant(ROOT)), changeOfRights(target))])],
  [8, path.chain((target) => byOwner(target, changeOfRights(target)))],
  [
    3,
    about(directory, (target) => [
      call("chmod", target, directoryMode),
      sometimes(call("setAcl", target, "default", acl)),
    ]),
  ],
  [9, about(newName, (target) => [call("unlink", target), call("rmdir", target), by(user, create(target))])],
  [2, about(file, (target) => [by(user, call("withFile", target, "O_WRONLY|O_CREAT", fileMode, "write", 0, length))])],
  [2, about(fifo, (target) => [call("unlink", target), by(user, call("mkfifo", target, fileMode))])],
  [2, alone(call("withFile", directory, "O_RDWR|O_TMPFILE", fileMode, "finspect"))],
  [1, alone(call("symlink", "a", newName))],
  [2, alone(call("link", file, newName))],
  [3, alone(call(fc.constantFrom("unlink", "unlink", "rmdir"), movable))],
  [3, alone(fc.oneof(call("rename", movable, movable), call("renameWith", movable, movable, "exchange")))],
  [6, alone(fc.oneof(call("readFile", file), call("list", directory), call("access", path, rights)))],
  [2, about(path, (target) => [by(user, fc.oneof(call("touch", target), call("utimes", target, time, time)))])],
  [
    2,
    about(path, (target) => [
      by(user, fc.oneof(call("setxattr", target, plainXattr, 9, "any"), call("setCapability", target))),
    ]),
  ],
  [3, about(path, (target) => [by(fc.oneof(user, fc.constant(ROOT)), call("removexattr", target, xattr))])],
  [3, alone(fc.oneof(call("getxattr", path, xattr), call("listxattr", path)))],
  // A descriptor outlives the rights that opened it, and passes from one user to another.
  [2, alone(call("open", slot, file, "O_RDWR"))],
  [
    4,
    slot.chain((held) =>
      call(
        sometimes(call("fchmod", held, fileMode)),
        by(
          user,
          fc.oneof(
            call("write", held, 0, length),
            call("ftruncate", held, size),
            call("fallocate", held, "extend", size, length),
          ),
        ),
        call("finspect", held),
      ),
    ),
  ],
);

const furnish = (target, mode, ...more) => [
  call("chown", target, uid, gid),
  sometimes(call("setAcl", target, "access", acl)),
  sometimes(call("chmod", target, mode)),
  sometimes(call("setxattr", target, plainXattr, 5, "any")),
  ...more.map(sometimes),
  call("utimes", target, time, time),
];

const setup = call(
  ...DIRECTORIES.map((name) => call("mkdir", name, 0o777)),
  ...FILES.map((name) => call("writeFile", name, 0, length)),
  sometimes(call("link", "a", "e/b")),
  call("mkfifo", "p", 0o666),
  ...[...FILES, "p"].flatMap((name) => furnish(name, fileMode, call("setCapability", name))),
  ...DIRECTORIES.flatMap((name) => furnish(name, directoryMode, call("setAcl", name, "default", acl))),
);

/** What root puts in place beforehand, and what the users then do. Both are the same for the same seed. */
export function rightsSequence(seed) {
  const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed, numRuns, unbiased: true }).flat().filter(Boolean);
  return { setup: sample(setup, 1), operations: [["chmod", ".", 0o777], ...sample(episode, 80)] };
}
