import { memory } from "../../src/index.ts";
import { python } from "../support/clients.ts";
import { everywhere, needsUsers } from "../support/everywhere.ts";
import { mountForTest } from "../support/mounts.ts";
import { testWith } from "../support/needs.ts";

const HANDLES = `
  def handle_of(path):
    handle = ctypes.create_string_buffer(struct.pack("Ii", 128, 0), 136)
    c("name_to_handle_at", AT_FDCWD, path.encode(), handle, ctypes.byref(ctypes.c_int()), 0)
    return handle
  def reopen(handle, root="."):
    return c("open_by_handle_at", open(root, O_RDONLY), handle, O_RDONLY)
  def evict():
    time.sleep(0.05)  # for the releases, which hold their inodes
    c("mount", None, getcwd().encode(), None, 32 | 1, None)`;

everywhere(
  "a file handle outlives the kernel's cache, but not its file",
  `${HANDLES}
  makedirs("a/b"); put("a/b/f", b"kept"); put("gone")
  file, directory, gone = handle_of("a/b/f"), handle_of("a/b"), handle_of("gone")
  unlink("gone"); evict()
  same(read(reopen(file), 9), b"kept")
  same(readlink(f"/proc/self/fd/{reopen(directory)}"), getcwd() + "/a/b")
  fails("ESTALE", reopen, gone)`,
  {},
  { memory },
);

testWith(needsUsers, "a handle from one memory mount opens nothing on another", async () => {
  const [first, second] = [await mountForTest(memory()), await mountForTest(memory())];
  await python(
    first.mountpoint,
    `${HANDLES}
  other = ${JSON.stringify(second.mountpoint)}
  put("f"); put(other + "/f")
  fails("ESTALE", reopen, handle_of("f"), other)`,
  );
});

testWith(needsUsers, "a filesystem that is not exportable is never asked for a dot", async () => {
  const { mountpoint } = await mountForTest({ ...memory(), exportable: false });
  await python(mountpoint, `${HANDLES}\n  put("f"); handle = handle_of("f"); evict(); fails("ESTALE", reopen, handle)`);
});
