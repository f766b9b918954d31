// POSIX behaviour as system calls see it. Each script runs in an empty mount, and passes on tmpfs too.
import { python } from "../support/clients.ts";
import { needs, testWith } from "../support/needs.ts";

const FOR_ANYONE = {
  "hard and symbolic links": `
    put("a", b"x"); link("a", "b"); symlink("b", "s")
    same((stat("a").st_nlink, stat("a").st_ino), (2, stat("s").st_ino))
    unlink("a")
    same((stat("b").st_nlink, get("s"), readlink("s"), lstat("s").st_size), (1, b"x", "b", 1))
    mkdir("d"); mkdir("d/e")
    same(stat("d").st_nlink, 3)
    fails("ENOTEMPTY", rmdir, "d")
    fails("ENAMETOOLONG", put, "n" * 256)`,

  "FIFOs and sockets": `
    import socket
    mkfifo("p"); fd = open("p", O_RDWR); write(fd, b"hi")
    same(read(fd, 9), b"hi")
    socket.socket(socket.AF_UNIX).bind("s")
    same([stat(name).st_mode >> 12 for name in "ps"], [0o01, 0o14])`,

  "rename, with NOREPLACE and EXCHANGE": `
    move = lambda old, new, flags: c("renameat2", AT_FDCWD, old, AT_FDCWD, new, flags)
    put("a", b"a"); put("b", b"b"); mkdir("d"); put("d/f")
    fails("EEXIST", move, b"a", b"b", 1)
    fails("ENOENT", move, b"a", b"none", 2)
    move(b"a", b"c", 1); move(b"c", b"d", 2)
    same((get("d"), listdir("c")), (b"a", ["f"]))
    rename("d", "b")
    same((get("b"), sorted(listdir("."))), (b"a", ["b", "c"]))`,

  "an unlinked file stays usable, and leaves nothing behind": `
    mkdir("d"); fd = create("d/f"); write(fd, b"one")
    unlink("d/f"); rmdir("d"); write(fd, b"two"); fchmod(fd, 0o600)
    same((fstat(fd).st_nlink, pread(fd, 9, 0), listdir(".")), (0, b"onetwo", []))`,

  "O_TMPFILE, then a name": `
    fd = open(".", O_TMPFILE | O_RDWR, 0o600)
    same((fstat(fd).st_nlink, listdir(".")), (0, [])); write(fd, b"draft")
    c("linkat", AT_FDCWD, b"/proc/self/fd/%d" % fd, AT_FDCWD, b"f", 0x400); close(fd)
    same((get("f"), stat("f").st_nlink), (b"draft", 1))`,

  "sparse files": `
    fd = create("f"); pwrite(fd, b"x" * 4096, 1 << 30); ftruncate(fd, 1 << 31); fsync(fd)
    same((lseek(fd, 0, SEEK_HOLE), lseek(fd, 0, SEEK_DATA), lseek(fd, 1 << 30, SEEK_HOLE)), (0, 1 << 30, (1 << 30) + 4096))
    fails("ENXIO", lseek, fd, (1 << 30) + 4096, SEEK_DATA)
    same((pread(fd, 3, (1 << 30) - 2), fstat(fd).st_blocks), (b"\\0\\0x", 8))`,

  fallocate: `
    fd = create("f"); allocate(fd, 0, 0, 8192); allocate(fd, 1, 8192, 8192)
    same((fstat(fd).st_size, fstat(fd).st_blocks), (8192, 32))
    write(fd, b"x" * 8192); allocate(fd, 3, 1, 8190)
    same(get("f"), b"x" + bytes(8190) + b"x")`,

  copy_file_range: `
    data = urandom(300000); put("a", data)
    same(copy_file_range(open("a", O_RDONLY), create("b"), 1 << 20, 5, 2), 299995)
    same(get("b"), bytes(2) + data[5:])`,

  "times keep nanoseconds, and change one at a time": `
    times = lambda: (stat("f").st_atime_ns, stat("f").st_mtime_ns)
    touch = lambda *fields: c("utimensat", AT_FDCWD, b"f", struct.pack("4q", *fields), 0)
    NOW, OMIT = (1 << 30) - 1, (1 << 30) - 2
    put("f"); utime("f", ns=(-1_000_000_001, 5_000_000_000_123_456_789))
    same(times(), (-1_000_000_001, 5_000_000_000_123_456_789))
    touch(1000, 1, 2000, 2); touch(0, OMIT, 3000, 3)
    same(times(), (1000_000_000_001, 3000_000_000_003))
    touch(0, NOW, 0, OMIT)
    same((abs(times()[0] - time.time_ns()) < 5e9, times()[1]), (True, 3000_000_000_003))
    utime("f")
    assert abs(times()[1] - time.time_ns()) < 5e9`,

  "birthtime is reported, and stays": `
    def born():
        out = ctypes.create_string_buffer(256); c("statx", AT_FDCWD, b"f", 0x2000, 0x800, out)
        assert struct.unpack_from("I", out)[0] & 0x800
        return struct.unpack_from("qI", out, 80)
    put("f"); first = born(); time.sleep(0.02); put("f", b"x"); utime("f", (1, 1))
    same((born(), abs(first[0] - time.time()) < 5), (first, True))`,

  "extended attributes": `
    put("f"); big = urandom(65536); setxattr("f", "user.a", big); setxattr("f", "user.b", b"")
    same((getxattr("f", "user.a"), getxattr("f", "user.b"), sorted(listxattr("f"))), (big, b"", ["user.a", "user.b"]))
    same(c("getxattr", b"f", b"user.a", None, 0), 65536)
    fails("ERANGE", c, "getxattr", b"f", b"user.a", ctypes.create_string_buffer(4), 4)
    fails("EEXIST", setxattr, "f", "user.a", b"", XATTR_CREATE)
    removexattr("f", "user.a")
    fails("ENODATA", setxattr, "f", "user.a", b"", XATTR_REPLACE)
    fails("ENODATA", getxattr, "f", "user.a")`,

  "deleting during a listing skips nothing": `
    mkdir("d"); names = sorted(str(n) for n in range(5000)); seen = []
    for name in names: mknod("d/" + name)
    for entry in scandir("d"): seen.append(entry.name); unlink(entry.path)
    same(sorted(seen), names); rmdir("d")`,

  "offsets past 32 bits are exact, and past 53 exact or refused": `
    for offset in (2**31, 2**32 + 1, 2**53 - 3, 2**53 + 1, 2**62 + 1):
        fd = create(str(offset), O_SYNC)
        try: pwrite(fd, b"xy", offset)
        except OSError as error:
            same((error.errno, offset > 2**53), (errno.EFBIG, True))
            fails("EFBIG", ftruncate, fd, offset)
            continue
        same(pread(open(str(offset), O_RDONLY), 9, offset - 1), b"\\0xy")
        try: ftruncate(fd, offset + 1)
        except OSError as error:
            # Passthrough carries a write that the server would have refused.
            same((error.errno, offset > 2**53), (errno.EFBIG, True))
            continue
        same(fstat(fd).st_size, offset + 1)`,

  "names that are not UTF-8 keep their bytes": `
    names = sorted([b"\\xfe", b"\\xff", b"\\xef\\xbb\\xbfbom", b"\\xed\\xb3\\xbe", b"a\\nb", "é😀".encode()])
    for name in names: put(name, name); setxattr(name, b"user." + name, b"")
    same(sorted(listdir(b".")), names)
    for name in names:
        symlink(name, b"to" + name)
        same((readlink(b"to" + name), get(b"to" + name), fsencode(listxattr(name)[0])), (name, name, b"user." + name))`,

  "appends land at the end after the cache is dropped": `
    put("f", b"a\\n"); fd = open("f", O_WRONLY | O_APPEND)
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED); write(fd, b"b\\n"); close(fd)
    same(get("f"), b"a\\nb\\n")`,
};

const setIdAfter = (action, mode) => `
    put("f", b"data"); chmod("f", 0o6777)
    in_child(lambda: ${action}, user=1234)()
    same(permissions("f"), "${mode}")`;

const FOR_ROOT = {
  "device nodes": `
    mknod("c", 0o20600, makedev(1, 3)); mknod("b", 0o60600, makedev(4095, 1048575))
    same([(stat(n).st_mode, stat(n).st_rdev) for n in "cb"], [(0o20600, makedev(1, 3)), (0o60600, makedev(4095, 1048575))])`,
  "another user's write clears set-id bits": setIdAfter('write(open("f", O_WRONLY), b"x")', "0o777"),
  "another user's direct write clears set-id bits": setIdAfter(
    'write(open("f", O_WRONLY | O_DIRECT), mmap.mmap(-1, 4096))',
    "0o777",
  ),
  "another user's truncate clears set-id bits": setIdAfter('truncate("f", 1)', "0o777"),
  "another user's O_TRUNC clears set-id bits": setIdAfter('open("f", O_WRONLY | O_TRUNC)', "0o777"),
  "another user's fallocate clears set-id bits": setIdAfter('allocate(open("f", O_WRONLY), 0, 0, 99)', "0o777"),
  "a stranger's chown(-1, -1) leaves set-id bits": setIdAfter('libc.chown(b"f", -1, -1)', "0o6777"),
  "root's write leaves set-id bits, and chown clears them": `
    put("f"); chmod("f", 0o6755); put("f", b"x")
    same(permissions("f"), "0o6755")
    chown("f", 5, 6)
    same((permissions("f"), stat("f").st_uid, stat("f").st_gid), ("0o755", 5, 6))`,
  "a setgid directory hands down its group": `
    mkdir("d"); chown("d", 0, 77); chmod("d", 0o2777)
    in_child(lambda: (put("d/f"), mkdir("d/e", 0o755)), user=1234)()
    same([(stat(n).st_uid, stat(n).st_gid, permissions(n)) for n in ("d/f", "d/e")], [(1234, 77, "0o644"), (1234, 77, "0o2755")])`,
};

/** Declares the tests. `mountOne` resolves with the path of an empty mount, made with `allowOther`. */
export function testPosix(mountOne) {
  for (const [scripts, need] of [[FOR_ANYONE], [FOR_ROOT, needs.root()]]) {
    for (const [name, script] of Object.entries(scripts)) {
      testWith([needs.tool("python3"), need], name, async () => python(await mountOne(), script));
    }
  }
}
