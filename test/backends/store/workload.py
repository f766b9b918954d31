# Rewrites, reads and renames files until the count is reached or the mount dies. A file's first line has its identity,
# generation and length, which give the rest. Prints "closed" or "synced" with the first two, once that is so.
import errno, hashlib, os, random, sys

directory, seed, count = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
draw = random.Random(seed)


def content(identity, generation, length):
    line = f"{identity} {generation} {length}\n".encode()
    return line + hashlib.shake_128(line).digest(length)


def read(path):
    with open(path, "rb") as file:
        data = file.read()
    fields = [int(field) for field in data[: data.index(b"\n")].split()]
    assert data == content(*fields), f"{path} has wrong bytes"
    return fields[0]


def write(path, identity, generation):
    data = content(identity, generation, draw.choice([10, 5000, 250_000]))
    fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    assert os.write(fd, data) == len(data)
    if draw.random() < 0.3:
        os.fsync(fd)
        print("synced", identity, generation, flush=True)
    os.close(fd)
    print("closed", identity, generation, flush=True)


def raise_it(error):
    raise error


def step(number):
    tree = sorted(os.walk(".", onerror=raise_it))
    files = sorted(f"{top}/{name}" for top, _, names in tree for name in names)
    place, path = f"{draw.choice(tree)[0]}/n{number}", draw.choice(files)
    kind = draw.choices(["new", "rewrite", "replace", "read", "move", "mkdir", "move directory"], [3, 4, 3, 2, 3, 1, 2])[0]
    if kind == "new":
        write(place, number, number)
    elif kind == "rewrite":
        write(path, read(path), number)
    elif kind == "replace":
        write(place, read(path), number)
        os.rename(place, path)
    elif kind == "read":
        read(path)
    elif kind == "move":
        os.rename(path, place)
    elif kind == "mkdir":
        os.mkdir(place)
    elif len(tree) > 1:
        os.rename(draw.choice(tree[1:])[0], f"n{number}")


try:
    os.chdir(directory)
    for number in range(seed * 1000, seed * 1000 + count):
        step(number)
except OSError as error:
    if error.errno not in (errno.ENOTCONN, errno.ECONNABORTED):
        raise
