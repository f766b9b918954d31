# Several threads make random changes to the same few names at once. Only the errors of a lost race may come.
import errno, os, random, sys, threading, traceback

os.chdir(sys.argv[1])
seed, count = int(sys.argv[2]), int(sys.argv[3])
EXPECTED = {errno.ENOENT, errno.EEXIST, errno.ENOTEMPTY, errno.EINVAL}
failures = []


def write(path, flags, draw):
    fd = os.open(path, os.O_RDWR | os.O_CREAT | flags)
    try:
        os.pwrite(fd, draw.randbytes(draw.randrange(3000)), draw.randrange(2) * 1000)
        os.pread(fd, 5000, 0)
        if draw.random() < 0.3:
            os.fsync(fd)
    finally:
        os.close(fd)


def read(path):
    with open(path, "rb") as file:
        file.read()


def churn(draw):
    directory = lambda: draw.choice(["d", "e", "d/d", "e/d"])
    file = lambda: draw.choice([".", directory()]) + draw.choice(["/a", "/b"])
    actions = [
        lambda: write(file(), draw.choice([0, os.O_TRUNC, os.O_APPEND]), draw),
        lambda: write(file(), 0, draw),
        lambda: read(file()),
        lambda: os.rename(file(), file()),
        lambda: os.rename(directory(), directory()),
        lambda: os.unlink(file()),
        lambda: os.mkdir(directory()),
        lambda: os.rmdir(directory()),
        lambda: os.listdir(directory()),
        lambda: os.truncate(file(), draw.randrange(2000)),
        lambda: os.chmod(file(), 0o600 | draw.randrange(0o100)),
    ]
    for _ in range(count):
        try:
            draw.choice(actions)()
        except OSError as error:
            if error.errno not in EXPECTED:
                failures.append(traceback.format_exc())


threads = [threading.Thread(target=churn, args=[random.Random(seed * 10 + index)]) for index in range(6)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
assert not failures, "".join(failures)
