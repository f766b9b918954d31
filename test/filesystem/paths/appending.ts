/** Python that writes to files in every way that does or does not append, while another writer adds to the source. */
export const appendChecks = (source) => `
        source = ${JSON.stringify(source)}
        def behind(name): fd = open(f"{source}/{name}", O_WRONLY | O_APPEND); write(fd, b" behind "); close(fd)
        fd = create("log", O_APPEND); write(fd, b"one"); behind("log"); write(fd, b"two")
        same(get(source + "/log"), b"one behind two")
        fcntl.fcntl(fd, fcntl.F_SETFL, 0); pwrite(fd, b"ONE", 0)
        same(get(source + "/log"), b"ONE behind two")
        fd = create("later"); write(fd, b"one"); fcntl.fcntl(fd, fcntl.F_SETFL, O_APPEND); behind("later"); write(fd, b"two")
        same(get(source + "/later"), b"one behind two")
        fd = open("later", O_RDWR | O_APPEND)
        with mmap.mmap(fd, 3, mmap.MAP_SHARED) as memory: memory[:] = b"ONE"; memory.flush()
        same(get(source + "/later"), b"ONE behind two")
        put("race"); record = lambda letter: letter * 999 + b"\\n"
        def add(path, letter):
            fd = open(path, O_WRONLY | O_APPEND)
            for _ in range(100): write(fd, record(letter)); time.sleep(0.001)
        for wait in in_child(lambda: add("race", b"a")), in_child(lambda: add(source + "/race", b"b")): wait()
        same(sorted(get(source + "/race").splitlines(True)), [record(b"a")] * 100 + [record(b"b")] * 100)`;
