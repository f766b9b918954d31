// Linux 5.x cannot expire a name, only drop it, which detaches the mounts and working directories under it.
// The real kernel plays such a one here, as the server is shown an older offer.
import { mkdirSync } from "node:fs";
import { describe, vi } from "vitest";
import { InitFlag } from "../../protocol/constants.ts";
import { mirror, overlay } from "../../src/index.ts";
import { needsPython, python } from "../support/clients.ts";
import { mountForTest, scratchDirectory } from "../support/mounts.ts";
import { needs, testWith } from "../support/needs.ts";

vi.mock("../../src/dispatch/connection/negotiate.ts", async (original) => {
  const { negotiate } = await original();
  const older = (offer) => ({ ...offer, minor: 34, flags: offer.flags & ~InitFlag.HAS_EXPIRE_ONLY });
  return { negotiate: (offer, ...rest) => negotiate(older(offer), ...rest) };
});
// A mount takes an eighth of these, so only the first directories that it meets are watched.
vi.mock("../../src/sys/inotify.ts", async (original) => ({ ...(await original()), watchesAllowed: () => 24 }));

const BACKENDS = { mirror, overlay: (lower) => overlay({ lower, upper: scratchDirectory() }) };

describe.each(Object.entries(BACKENDS))("%s", (_, make) => {
  async function behind(script) {
    const source = scratchDirectory();
    for (const path of ["a/e", "b/c/e", "b/d/e"]) mkdirSync(`${source}/${path}`, { recursive: true });
    const { mountpoint } = await mountForTest(make(source));
    await python(mountpoint, `\n    source, top = ${JSON.stringify(`${source}/`)}, getcwd() + "/"${script}`);
  }

  testWith([...needsPython, needs.root()], "a directory that is moved keeps what lies under it", () =>
    behind(`
    stat("a/e")
    for old, new in ("a", "b/down"), ("b/c", "b/beside"), ("b/d", "up"):
      c("mount", b"under", (top + old + "/e").encode(), b"tmpfs", 0, None); chdir(top + old)
      rename(top + old, top + new); time.sleep(0.2)
      same(getcwd(), top + new); c("umount", (top + new + "/e").encode())`),
  );

  testWith(needsPython, "names that change behind the mount show within a second", () =>
    behind(`
    put(source + "f", b"old"); put(source + "g"); time.sleep(0.1)
    look = lambda: (get("f"), [path.exists(name) for name in ("new", "a/e", "b/down/e", "b/g")])
    same(look(), (b"old", [False, True, False, False]))
    put(source + "next", b"newer"); rename(source + "next", source + "f"); mkdir(source + "new")
    rename(source + "a", source + "b/down"); rename(source + "g", source + "b/g"); time.sleep(1.05)
    same(look(), (b"newer", [True, False, True, True]))`),
  );
});
