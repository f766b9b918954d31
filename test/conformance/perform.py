# Reads lines of [directory, operations], makes the system calls there, and prints a line with their results.
import ctypes, errno, hashlib, json, os, stat, sys

libc = ctypes.CDLL(None, use_errno=True)
AT_FDCWD = -100
RENAME_FLAGS = {"noReplace": 1, "exchange": 2}
XATTR_FLAGS = {"any": 0, "create": os.XATTR_CREATE, "replace": os.XATTR_REPLACE}
# Sequences set only times before this one, so any later time came from a clock.
CLOCK_TIMES = 1_500_000_000 * 10**9
FAR = 2**32 + 1
NOISE = hashlib.shake_128(b"").digest(2**19)
files = {}


def digest(data):
    return f"{len(data)} bytes, {hashlib.sha1(data).hexdigest()[:12]}"


def describe(status):
    # A directory's size and link count are each filesystem's own business.
    counts = {} if stat.S_ISDIR(status.st_mode) else {"size": status.st_size, "nlink": status.st_nlink}
    mtime = str(status.st_mtime_ns) if status.st_mtime_ns < CLOCK_TIMES else "now"
    return {"mode": f"{status.st_mode:o}", "uid": status.st_uid, "gid": status.st_gid, "mtime": mtime, **counts}


def fd(slot):
    return files.get(slot, 2**20)


def close(slot):
    os.close(files.pop(slot, 2**20))


def open_into(slot, path, flags):
    opened = os.open(path, sum(getattr(os, name) for name in flags.split("|")), 0o644)
    if slot in files:
        close(slot)
    files[slot] = opened


def read_file(path):
    with open(path, "rb") as file:
        return digest(file.read())


def write_file(path, start, length):
    with open(path, "wb") as file:
        file.write(NOISE[start : start + length])


def truncate(path, size):
    # FUSE cannot tell a truncate(2) to the same size, which keeps mtime, from O_TRUNC, which sets it.
    if not os.path.isfile(path) or os.stat(path).st_size != size:
        os.truncate(path, size)


def write_far(slot):
    size = os.fstat(fd(slot)).st_size
    os.pwrite(fd(slot), b"far", FAR)
    try:
        return [os.fstat(fd(slot)).st_size, digest(os.pread(fd(slot), 64, FAR - 32))]
    finally:
        os.ftruncate(fd(slot), size)


def rename_with(old, new, flag):
    if libc.renameat2(AT_FDCWD, old.encode(), AT_FDCWD, new.encode(), RENAME_FLAGS[flag]) < 0:
        raise OSError(ctypes.get_errno(), "renameat2")


def utimes(path, atime, mtime):
    os.utime(path, ns=(int(atime), int(mtime)))
    return str(os.stat(path).st_atime_ns)


def listing(path):
    with os.scandir(path) as entries:
        return sorted([entry.name, entry.is_dir(follow_symlinks=False), entry.is_symlink()] for entry in entries)


def xattr_names(path):
    return sorted(name for name in os.listxattr(path) if name.startswith("user."))


def tree(with_xattrs):
    found, first_names = {}, {}

    def visit(path):
        status = os.lstat(path)
        found[path] = entry = {**describe(status), "inode": first_names.setdefault(status.st_ino, path)}
        if stat.S_ISLNK(status.st_mode):
            entry["target"] = os.readlink(path)
            return
        if with_xattrs:
            entry["xattrs"] = {name: digest(os.getxattr(path, name)) for name in xattr_names(path)}
        if stat.S_ISREG(status.st_mode):
            entry["content"] = read_file(path)
        else:
            for name in sorted(os.listdir(path)):
                visit(f"{path}/{name}")

    visit(".")
    return found


OPERATIONS = {
    "open": open_into,
    "close": close,
    "read": lambda slot, length: digest(os.read(fd(slot), length)),
    "write": lambda slot, start, length: os.write(fd(slot), NOISE[start : start + length]),
    "pread": lambda slot, length, offset: digest(os.pread(fd(slot), length, offset)),
    "pwrite": lambda slot, start, length, offset: os.pwrite(fd(slot), NOISE[start : start + length], offset),
    "writeFar": write_far,
    "ftruncate": lambda slot, size: os.ftruncate(fd(slot), size),
    "fstat": lambda slot: describe(os.fstat(fd(slot))),
    "fchmod": lambda slot, mode: os.fchmod(fd(slot), mode),
    "fsync": lambda slot: os.fsync(fd(slot)),
    "readFile": read_file,
    "writeFile": write_file,
    "truncate": truncate,
    "stat": lambda path: describe(os.stat(path)),
    "lstat": lambda path: describe(os.lstat(path)),
    "mkdir": os.mkdir,
    "rmdir": os.rmdir,
    "unlink": os.unlink,
    "link": lambda old, new: os.link(old, new, follow_symlinks=False),
    "symlink": os.symlink,
    "readlink": os.readlink,
    "rename": os.rename,
    "renameWith": rename_with,
    "chmod": os.chmod,
    "utimes": utimes,
    "list": listing,
    "setxattr": lambda path, name, length, flag: os.setxattr(path, name, NOISE[:length], XATTR_FLAGS[flag]),
    "getxattr": lambda path, name: digest(os.getxattr(path, name)),
    "listxattr": xattr_names,
    "removexattr": os.removexattr,
    "tree": tree,
}


def perform(name, *arguments):
    try:
        return {"value": OPERATIONS[name](*arguments)}
    except OSError as error:
        return {"error": errno.errorcode[error.errno]}


os.umask(0o022)
for line in sys.stdin:
    directory, operations = json.loads(line)
    os.chdir(directory)
    results = [perform(*operation) for operation in operations]
    for slot in list(files):
        close(slot)
    os.chdir("/")
    print(json.dumps(results), flush=True)
