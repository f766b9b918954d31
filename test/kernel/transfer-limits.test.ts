import { expect, test } from "vitest";
import { memory } from "../../src/index.ts";
import { python } from "../support/clients.ts";
import { describeWith } from "../support/needs.ts";
import { mountingWith, TRANSPORTS } from "./fast-paths.ts";

for (const [transport, wanted] of TRANSPORTS) {
  describeWith(wanted, `a small maxWrite over ${transport}`, () => {
    const mount = mountingWith({ transport });

    test.each([5000, 100_000])("%i bounds cached, mapped and direct transfers", async (maxWrite) => {
      const inner = memory();
      const largest = { read: 0, write: 0 };
      const filesystem = {
        ...inner,
        read(request) {
          largest.read = Math.max(largest.read, request.size);
          return inner.read(request);
        },
        write(request) {
          largest.write = Math.max(largest.write, request.data.length);
          return inner.write(request);
        },
      };
      await python(
        (await mount(filesystem, { maxWrite })).mountpoint,
        `
        data = urandom(1 << 18); put("f", data); fd = open("f", O_RDWR)
        posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED); same(get("f"), data)
        with mmap.mmap(fd, 0) as view: view[:] = data[::-1]; view.flush()
        direct = open("f", O_RDWR | O_DIRECT); same(read(direct, 1 << 20), data[::-1])
        same(pwrite(direct, data, 0), len(data)); same(get("f"), data)`,
      );
      expect(largest).toEqual({ read: maxWrite, write: maxWrite });
    });

    test("leaves room for the largest xattr", async () => {
      await python(
        (await mount(memory(), { maxWrite: 4096 })).mountpoint,
        `
        name, value = "user." + "n" * 250, urandom(65536)
        put("f"); setxattr("f", name, value); same(getxattr("f", name), value)`,
      );
    });
  });
}
