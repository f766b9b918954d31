# Seeded reads, writes, truncations, mappings and reopenings of one file, each checked against a copy in memory.
# Prints the SHA-1 of what the file must hold in the end.
import hashlib, mmap, os, random, sys

path, seed, count = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
LARGEST, LONGEST = 1_500_000, 70_000
draw = random.Random(seed)
model = bytearray()
fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)


def resize(size):
    model[size:] = bytes(max(size - len(model), 0))


def place(offset, data):
    resize(max(len(model), offset + len(data)))
    model[offset : offset + len(data)] = data


for step in range(count):
    kind = draw.choices(
        ["read", "write", "append", "truncate", "mapread", "mapwrite", "reopen", "fsync", "uncache"],
        [20, 20, 5, 8, 10, 10, 2, 1, 5],
    )[0]
    offset, length = draw.randrange(LARGEST), draw.randrange(1, LONGEST)
    within = offset % max(len(model), 1)
    if kind == "read":
        assert os.pread(fd, length, within) == model[within : within + length], (step, kind)
    elif kind in ("write", "append"):
        data, offset = draw.randbytes(length), offset if kind == "write" else len(model)
        assert os.pwrite(fd, data, offset) == length
        place(offset, data)
    elif kind == "truncate":
        os.ftruncate(fd, offset)
        resize(offset)
    elif kind in ("mapread", "mapwrite") and model:
        with mmap.mmap(fd, 0) as mapping:
            if kind == "mapwrite":
                data = draw.randbytes(min(length, len(model) - within))
                mapping[within : within + len(data)] = data
                place(within, data)
            assert mapping[within : within + length] == model[within : within + length], (step, kind)
    elif kind == "reopen":
        os.close(fd)
        fd = os.open(path, os.O_RDWR)
    elif kind == "fsync":
        os.fsync(fd)
    elif kind == "uncache":
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
    assert os.fstat(fd).st_size == len(model), (step, kind)

os.close(fd)
print(hashlib.sha1(model).hexdigest())
