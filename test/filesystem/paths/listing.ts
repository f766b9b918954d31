/** Python that compares the number of every entry below its directory, the dots too, with what stat gives afterwards. */
export const LISTS_AS_STAT = `
        def entries(path):
            fd, buffer, found = open(path, O_DIRECTORY), ctypes.create_string_buffer(1 << 16), []
            while end := c("getdents64", fd, buffer, len(buffer)):
                at = 0
                while at < end:
                    ino, _, length = struct.unpack_from("QQH", buffer, at)
                    found.append((buffer[at + 19:at + length].split(b"\\0")[0], ino)); at += length
            close(fd)
            return found
        numbers = {}
        def compare(directory):
            for name, ino in entries(directory):
                found = lstat(directory + b"/" + (b"." if (directory, name) == (b".", b"..") else name))
                same((directory, name, ino), (directory, name, found.st_ino))
                if name in (b".", b".."): continue
                same(numbers.setdefault(ino, (directory, name)), (directory, name))
                if found.st_mode >> 12 == 4: compare(directory + b"/" + name)
        compare(b".")
        assert numbers`;
