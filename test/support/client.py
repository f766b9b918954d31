# Runs the script given as the first argument inside the directory given as the second, with these helpers in scope.
import ctypes, errno, fcntl, mmap, os, select, signal, struct, sys, time
from os import *

libc = ctypes.CDLL(None, use_errno=True)
AT_FDCWD = -100


def c(name, *arguments):
    """Calls the C library, and raises its errno."""
    result = getattr(libc, name)(*arguments)
    if result < 0:
        raise OSError(ctypes.get_errno(), name)
    return result


def same(actual, expected):
    if actual != expected:
        raise AssertionError(f"{actual!r:.400} is not {expected!r:.400}")


def fails(name, call, *arguments):
    try:
        call(*arguments)
    except OSError as error:
        return same(errno.errorcode[error.errno], errno.errorcode[getattr(errno, name)])
    raise AssertionError(f"succeeded, where {name} was expected")


def create(path, flags=0):
    return os.open(path, O_CREAT | O_RDWR | flags, 0o644)


def put(path, data=b""):
    with os.fdopen(create(path, O_TRUNC), "wb") as file:
        file.write(data)


def get(path):
    with os.fdopen(os.open(path, O_RDONLY), "rb") as file:
        return file.read()


def permissions(path):
    return oct(os.stat(path).st_mode & 0o7777)


def allocate(fd, mode, offset, length):
    c("fallocate", fd, mode, ctypes.c_long(offset), ctypes.c_long(length))


def in_child(action, user=None, groups=()):
    """Starts the action in another process, and returns the function that waits for it to succeed."""
    pid = fork()
    if pid == 0:
        try:
            if user is not None:
                setgroups(groups)
                setgid(user)
                setuid(user)
            action()
            os._exit(0)
        except BaseException:
            sys.excepthook(*sys.exc_info())
            os._exit(1)
    return lambda: same(waitpid(pid, 0)[1], 0)


def as_user(user, action, groups=()):
    in_child(action, user, groups)()


def append(path, data=b"x"):
    with os.fdopen(os.open(path, O_WRONLY | O_APPEND), "wb") as file:
        file.write(data)


ACCESS, DEFAULT = "system.posix_acl_access", "system.posix_acl_default"
CAPABILITY = "security.capability", struct.pack("<5I", 0x2000001, 1 << 13, 0, 0, 0)


def acl(text):
    """The xattr for an ACL such as "u::6,u:1500:4,g::0,m::4,o::0"."""
    value = struct.pack("<I", 2)
    for kind, who, rights in (entry.split(":") for entry in text.split(",")):
        tag = {"u": 1, "g": 4, "m": 16, "o": 32}[kind] * (2 if who else 1)
        value += struct.pack("<HHi", tag, int(rights), int(who or -1))
    return value


script, directory = sys.argv[1:3]
umask(0)
chdir(directory)
try:
    exec("if True:\n " + script)
except BaseException as failure:
    import traceback  # Slow to load, and seldom needed.

    for frame in traceback.extract_tb(failure.__traceback__):
        if frame.filename == "<string>":
            print(script.split("\n")[frame.lineno - 2].strip(), file=sys.stderr)
    sys.exit(repr(failure))
