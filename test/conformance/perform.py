# Reads lines of [directory, operations], makes the system calls there, and prints a line with their results.
import ctypes, errno, hashlib, json, os, stat, struct, sys

libc = ctypes.CDLL(None, use_errno=True)
AT_FDCWD = -100
RENAME_FLAGS = {"noReplace": 1, "exchange": 2}
XATTR_FLAGS = {"any": 0, "create": os.XATTR_CREATE, "replace": os.XATTR_REPLACE}
# Sequences set only times before this one, so any later time came from a clock.
CLOCK_TIMES = 1_500_000_000 * 10**9
FAR = 2**32 + 1
NOISE = hashlib.shake_128(b"").digest(2**19)
FALLOCATE_MODES = {"extend": 0, "keepSize": 1, "punchHole": 3}
ACL_TAGS = {"u": (0x01, 0x02), "g": (0x04, 0x08), "m": (0x10, None), "o": (0x20, None)}
NO_ID = 2**32 - 1
CAPABILITY_VERSION_3 = 0x20080522
CAP_FSETID = 1 << 4
# Revision 2, with CAP_NET_RAW permitted and effective.
FILE_CAPABILITY = struct.pack("<5I", 0x02000001, 1 << 13, 0, 0, 0)
STATX_MODE = 2
UMASK = 0o022
files = {}


def checked(result):
    if result < 0:
        raise OSError(ctypes.get_errno(), "libc")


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


def open_into(slot, path, flags, mode=0o644):
    opened = os.open(path, sum(getattr(os, name) for name in flags.split("|")), mode)
    if slot in files:
        close(slot)
    files[slot] = opened


def with_file(path, flags, mode, name, *arguments):
    open_into("own", path, flags, mode)
    try:
        return OPERATIONS[name]("own", *arguments)
    finally:
        close("own")


def fallocate(slot, mode, offset, length):
    checked(libc.fallocate(fd(slot), FALLOCATE_MODES[mode], ctypes.c_int64(offset), ctypes.c_int64(length)))


def copy_from(slot, path, length, offset):
    with open(path, "rb") as source:
        return os.copy_file_range(source.fileno(), fd(slot), length, 0, offset)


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


def chown(path, uid, gid, follow=True):
    if (uid, gid) != (-1, -1) or not passes_for_a_write(path, follow):
        os.chown(path, uid, gid, follow_symlinks=follow)


def passes_for_a_write(path, follow):
    """
    Whether a server cannot tell chown(-1, -1) from the start of a write. For both, the kernel's fuse_setattr drops the
    new mode, and with it the check of the owner. It then removes the capability, and sends a change with no fields.
    """
    status = os.stat(path, follow_symlinks=follow)
    if not stat.S_ISREG(status.st_mode) or not status.st_mode & (stat.S_ISUID | stat.S_ISGID):
        return False
    is_owner, has_capability = os.geteuid() in (0, status.st_uid), "security.capability" in os.listxattr(path)
    is_open = any(os.path.samestat(status, os.fstat(opened)) for opened in files.values())
    return (is_open and has_capability) if is_owner else (is_open or has_capability)


def write_far(slot):
    size = os.fstat(fd(slot)).st_size
    os.pwrite(fd(slot), b"far", FAR)
    try:
        return [os.fstat(fd(slot)).st_size, digest(os.pread(fd(slot), 64, FAR - 32))]
    finally:
        os.ftruncate(fd(slot), size)


def rename_with(old, new, flag):
    checked(libc.renameat2(AT_FDCWD, old.encode(), AT_FDCWD, new.encode(), RENAME_FLAGS[flag]))


def utimes(path, atime, mtime):
    os.utime(path, ns=(int(atime), int(mtime)))
    return str(os.stat(path).st_atime_ns)


def listing(path):
    with os.scandir(path) as entries:
        return sorted([entry.name, entry.is_dir(follow_symlinks=False), entry.is_symlink()] for entry in entries)


def xattr_names(path):
    # Any other name under `security.` is the label of a security module.
    names = os.listxattr(path)
    return sorted(name for name in names if name == "security.capability" or not name.startswith("security."))


def set_acl(path, kind, text):
    """Takes entries such as "u::6,u:1001:4,g::4,m::6,o::0", in the order that the kernel wants."""
    value = struct.pack("<I", 2)
    for letter, who, rights in (entry.split(":") for entry in text.split(",") if entry):
        value += struct.pack("<HHI", ACL_TAGS[letter][bool(who)], int(rights), int(who) if who else NO_ID)
    name = f"system.posix_acl_{kind}"
    if text or not removal_is_disputed(path, name):
        os.setxattr(path, name, value)


def removal_is_disputed(path, name):
    """When an outsider to a file's group removes its access ACL, tmpfs clears set-gid. ext4 keeps it, and so do we."""
    if name != "system.posix_acl_access":
        return False
    status = os.stat(path)
    is_member = status.st_gid in (os.getegid(), *os.getgroups())
    return status.st_mode & stat.S_ISGID and not is_member and not capabilities()[1][0] & CAP_FSETID


def remove_xattr(path, name):
    if not removal_is_disputed(path, name):
        os.removexattr(path, name)


def show_xattr(path, name):
    value = os.getxattr(path, name)
    if not name.startswith("system.posix_acl_"):
        return digest(value)
    letters = {tag: letter for letter, tags in ACL_TAGS.items() for tag in tags}
    entries = struct.iter_unpack("<HHI", value[4:])
    return ",".join(f"{letters[tag]}:{'' if who == NO_ID else who}:{rights}" for tag, rights, who in entries)


def xattrs(path):
    return {name: show_xattr(path, name) for name in xattr_names(path)}


def cached_mode(path):
    # A write makes stat ask the server again. Asking for the mode alone shows what exec would go by.
    status = ctypes.create_string_buffer(256)
    checked(libc.statx(AT_FDCWD, path.encode(), 0, STATX_MODE, status))
    return f"{struct.unpack_from('=H', status, 28)[0]:o}"


def inspect(path):
    return {"cachedMode": cached_mode(path), **describe(os.stat(path)), "xattrs": xattrs(path)}


def capabilities():
    """The arguments of capset(2). The first number of the sets has the effective capabilities."""
    header, sets = (ctypes.c_uint32 * 2)(CAPABILITY_VERSION_3, 0), (ctypes.c_uint32 * 6)()
    checked(libc.capget(header, sets))
    return header, sets


def hold_fsetid(held):
    header, sets = capabilities()
    sets[0] = sets[0] | CAP_FSETID if held else sets[0] & ~CAP_FSETID
    checked(libc.capset(header, sets))


def become(uid, gid, groups, fsetid):
    # The saved uid stays 0, which keeps the way back.
    os.setresuid(0, 0, 0)
    os.setgroups(groups)
    os.setresgid(gid, gid, 0)
    os.setresuid(uid, uid, 0)
    hold_fsetid(fsetid)


def as_user(user, umask, name, *arguments):
    """The user is "UID:GID:GROUP,GROUP", and may end in ":+fsetid" or ":-fsetid"."""
    uid, gid, groups, *change = user.split(":")
    fsetid = change == ["+fsetid"] if change else uid == "0"
    become(int(uid), int(gid), [int(group) for group in groups.split(",") if group], fsetid)
    os.umask(umask)
    try:
        return OPERATIONS[name](*arguments)
    finally:
        os.umask(UMASK)
        become(0, 0, [], True)


def tree(with_xattrs):
    found, first_names = {}, {}

    def visit(path):
        status = os.lstat(path)
        found[path] = entry = {**describe(status), "inode": first_names.setdefault(status.st_ino, path)}
        if stat.S_ISLNK(status.st_mode):
            entry["target"] = os.readlink(path)
            return
        if with_xattrs:
            entry["xattrs"] = xattrs(path)
        if stat.S_ISREG(status.st_mode):
            entry["content"] = read_file(path)
        elif stat.S_ISDIR(status.st_mode):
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
    "getxattr": show_xattr,
    "listxattr": xattr_names,
    "removexattr": remove_xattr,
    "tree": tree,
    "as": as_user,
    "withFile": with_file,
    "fallocate": fallocate,
    "copyFrom": copy_from,
    "mkfifo": os.mkfifo,
    "chown": chown,
    "lchown": lambda path, uid, gid: chown(path, uid, gid, follow=False),
    "touch": os.utime,
    "access": os.access,
    "setAcl": set_acl,
    "setCapability": lambda path: os.setxattr(path, "security.capability", FILE_CAPABILITY),
    "inspect": inspect,
    "finspect": lambda slot: {**describe(os.fstat(fd(slot))), "xattrs": xattrs(fd(slot))},
}


def perform(name, *arguments):
    try:
        return {"value": OPERATIONS[name](*arguments)}
    except OSError as error:
        return {"error": errno.errorcode[error.errno]}


os.umask(UMASK)
for line in sys.stdin:
    directory, operations = json.loads(line)
    os.chdir(directory)
    results = [perform(*operation) for operation in operations]
    for slot in list(files):
        close(slot)
    os.chdir("/")
    print(json.dumps(results), flush=True)
