import { BACKENDS, everywhere } from "../support/everywhere.ts";

const moved = (start) => `
  put("f", b"x"); mkdir("d")
  for name in "fd": utime(name, (${start}, 2000))
  get("f"); listdir("d")
  moved = [stat(name).st_atime != ${start} for name in "fd"]`;

const options = (tmpfs, mounting) => ({ tmpfs, attrTimeout: 0, ...mounting });

everywhere("relatime moves an old access time", `${moved(1000)}; same(moved, [True, True])`, options("relatime"));
everywhere("relatime leaves a new one", `${moved(2 ** 32)}; same(moved, [False, False])`, options("relatime"));
everywhere("noatime", `${moved(1000)}; same(moved, [False, False])`, options("noatime", { atime: "noatime" }));
everywhere("nodiratime", `${moved(1000)}; same(moved, [True, False])`, options("nodiratime", { diratime: false }));
everywhere(
  "strictatime",
  `${moved(2 ** 32)}; same(moved, [True, True])`,
  options("strictatime", { atime: "strictatime" }),
  { memory: BACKENDS.memory },
);
