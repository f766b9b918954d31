# Makes, changes and describes trees. With one seed, it does the same wherever it finds the same.
#   fill FIRST COUNT, change FIRST COUNT   work in a directory for each seed, in the working directory
#   describe DIR                           prints JSON by path, of whatever this user can reach
import hashlib, json, os, random, shutil, stat, struct, sys

NAMES = [b"a", b"b", b"c", b"d", b"e", b"with space", b"\xff\n\"\\\x1b", "é".encode()]
OLD = 1_000_000_000 * 10**9
BLOCK = 4096


def paths(top):
    found = []
    try:
        names = sorted(os.listdir(top))
    except OSError:
        return found
    for name in names:
        path = top + b"/" + name
        found.append(path)
        if os.path.isdir(path) and not os.path.islink(path):
            found += paths(path)
    return found


def acl(user):
    entries = [(1, 7, -1), (2, 5, user), (4, 5, -1), (16, 7, -1), (32, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def step(rng, top, kind):
    known = paths(top)
    real = [path for path in known if not os.path.islink(path)]
    directories = [top] + [path for path in real if os.path.isdir(path)]
    files = [path for path in real if os.path.isfile(path)] or [top + b"/a0"]
    some, file, directory = rng.choice(known or files), rng.choice(files), rng.choice(directories)
    solid = rng.choice([file, file, directory])
    new = directory + b"/" + rng.choice(NAMES)
    text = b"".join(rng.choice([b"one\n", b"two\n", b"\xe9\r\n", b"-- x\n", b"end"]) for _ in range(rng.randrange(6)))

    def write(path, flags, data, offset=None):
        fd = os.open(path, flags | os.O_NOFOLLOW | os.O_NONBLOCK, 0o666)
        try:
            os.write(fd, data) if offset is None else os.pwrite(fd, data, offset)
        finally:
            os.close(fd)

    def remove(path):
        # In order, since it may fail half way.
        for below in reversed([path] + ([] if os.path.islink(path) else paths(path))):
            os.rmdir(below) if stat.S_ISDIR(os.lstat(below).st_mode) else os.unlink(below)

    def create(path):
        write(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, text)

    if kind == "create": create(new)
    elif kind == "mkdir": os.mkdir(new)
    # None can make a loop, which `git apply` cannot replace with a directory even from git's own diff.
    elif kind == "symlink": os.symlink(rng.choice([b".", b"../..", b"/", b"nowhere"]), new)
    elif kind == "fifo": os.mkfifo(new)
    elif kind == "link": os.link(some, new, follow_symlinks=False)
    elif kind == "overwrite": write(file, os.O_WRONLY | os.O_TRUNC, text)
    elif kind == "append": write(file, os.O_WRONLY | os.O_APPEND, text)
    elif kind == "open": write(file, os.O_RDWR, b"")
    elif kind == "hole": write(file, os.O_WRONLY, b"far", rng.randrange(3, 40) * BLOCK)
    elif kind == "truncate": os.truncate(file, rng.choice([0, 2, 20 * BLOCK]))
    elif kind == "remove": remove(some)
    elif kind == "rename": os.rename(some, new)
    elif kind == "there and back": os.rename(some, some + b"~"); os.rename(some + b"~", some)
    elif kind == "copy over": shutil.copy2(file, file + b"~"); os.rename(file + b"~", file)
    elif kind == "to directory": remove(some); os.mkdir(some); create(some + b"/a")
    elif kind == "to file": remove(some); create(some)
    elif kind == "to symlink": remove(some); os.symlink(b"..", some)
    elif kind == "chmod": os.chmod(solid, rng.choice([0o755, 0o755, 0o700, 0o744, 0o2775, 0o1777]))
    elif kind == "close": os.chmod(solid if solid != top else file, rng.choice([0o555, 0o500, 0o300, 0o200, 0]))
    elif kind == "chown": os.chown(some, rng.choice([-1, 7]), rng.choice([-1, 8]), follow_symlinks=False)
    elif kind == "setxattr": os.setxattr(solid, rng.choice(["user.x", "user.y"]), text)
    elif kind == "removexattr": os.removexattr(solid, "user.x")
    elif kind == "acl": os.setxattr(solid, "system.posix_acl_" + rng.choice(["access", "default"]), acl(os.getuid()))
    elif kind == "utime": os.utime(some, ns=(OLD, OLD + rng.randrange(10**12)), follow_symlinks=False)
    else: raise ValueError(kind)


MAKING = ["create"] * 5 + ["mkdir"] * 3 + ["symlink", "link", "link", "fifo", "hole", "chmod", "setxattr", "acl"]
CHANGING = MAKING + ["overwrite", "append", "open", "truncate", "remove", "remove", "rename", "rename", "rename"]
CHANGING += ["there and back", "copy over", "to directory", "to file", "to symlink", "close", "removexattr", "utime"]
CHANGING += ["chown"] if os.getuid() == 0 else []


def play(top, seed, kinds):
    for index, kind in enumerate(kinds):
        try:
            step(random.Random(f"{seed} {index}"), top, kind)
        except OSError:
            pass


def data_ranges(fd, size):
    ranges, end = [], 0
    while end < size:
        try:
            start = os.lseek(fd, end, os.SEEK_DATA)
        except OSError:
            break
        end = os.lseek(fd, start, os.SEEK_HOLE)
        ranges.append([start, end])
    return ranges


def describe(top):
    tree, first_names = {}, {}
    for path in [top] + paths(top):
        name = os.fsdecode(path[len(top) + 1 :] or b".")
        try:
            status = os.lstat(path)
        except PermissionError:
            continue
        mode = status.st_mode
        entry = tree[name] = {"type": stat.filemode(mode)[0], "mode": oct(stat.S_IMODE(mode))}
        entry.update(owner=f"{status.st_uid}:{status.st_gid}", mtime=str(status.st_mtime_ns))
        if not stat.S_ISDIR(mode):
            entry.update(links=status.st_nlink, first=first_names.setdefault(status.st_ino, name))
        try:
            names = os.listxattr(path, follow_symlinks=False)
            entry["xattrs"] = {key: os.getxattr(path, key, follow_symlinks=False).hex() for key in sorted(names)}
            if stat.S_ISLNK(mode):
                entry["content"] = os.fsdecode(os.readlink(path))
            elif stat.S_ISREG(mode):
                with open(path, "rb") as file:
                    entry["content"] = hashlib.md5(file.read()).hexdigest()
                    entry["data"] = data_ranges(file.fileno(), status.st_size)
        except PermissionError:
            pass
    return tree


os.umask(0o022)
if sys.argv[1] == "describe":
    print(json.dumps(describe(os.fsencode(sys.argv[2]))))
else:
    first, count = map(int, sys.argv[2:4])
    for seed in range(first, first + count):
        top, rng = b"seed-%d" % seed, random.Random(f"{sys.argv[1:]} {seed}")
        if sys.argv[1] == "fill":
            os.mkdir(top)
            play(top, seed, rng.choices(MAKING, k=25))
            for path in [top] + paths(top):
                os.utime(path, ns=(OLD, OLD + rng.randrange(10**12)), follow_symlinks=False)
            play(top, -seed, ["close"] * rng.randrange(3))
        else:
            play(top, rng.random(), rng.choices(CHANGING, k=rng.randrange(1, 30)))
