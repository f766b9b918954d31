import { join } from "node:path";
import { expect, test } from "vitest";
import { overlay } from "../../../src/backends/overlay/index.ts";
import { compare, needsReference, tmpfs } from "../../conformance/differential.ts";
import { describeConformance } from "../../support/conformance.ts";
import { mountForTest } from "../../support/mounts.ts";
import { describeWith, LONG } from "../../support/needs.ts";
import { shell } from "../../support/processes.ts";
import { fingerprint, layers } from "./support.ts";

describeConformance("overlay", () => overlay(layers({ file: "lower", "directory/inner": "x" })), {
  skips: ["own count"],
});

/** Two layers, and the plain tree that they add up to, under the names that the sequences use. */
const FILL = `
  cd "$1"; mkdir -p top/{d/e,e} bottom/{d/e,e/d,e/c,d/d} plain
  seq 30000 > bottom/a; echo hidden > bottom/b; echo gone > bottom/d/c; echo deep > bottom/d/e/a; ln bottom/a bottom/d/b
  echo under > bottom/e/a; echo kept > bottom/d/d/a; ln -s d/a bottom/c
  echo top > top/b; echo da > top/d/a; ln top/d/a top/d/e/b; mkdir top/e/d; touch top/d/.wh.c top/e/.wh..wh..opq
  python3 -c 'import os; [os.setxattr(path, "user.a", b"x") for path in ("bottom/a", "top/d", "top/b")]'
  chmod 750 top/d; chmod 640 bottom/a
  find top bottom -exec touch -h -d @1000000000.5 {} +
  cp -a bottom/. plain; rm -r plain/{b,d/c,e}; cp -a top/. plain; find plain -name '.wh.*' -delete
  find plain -exec touch -h -d @1000000000.5 {} +`;

describeWith(needsReference, "random system calls give what they give on a plain copy of the layers", LONG, () => {
  const CASES = {
    cached: { options: {}, seeds: [1, 12] },
    uncached: { options: { entryTimeout: 0, attrTimeout: 0 }, seeds: [13, 20] },
  };
  for (const [name, { options, seeds }] of Object.entries(CASES)) {
    test(name, async () => {
      const base = await tmpfs();
      await shell(FILL, base);
      const lower = [join(base, "top"), join(base, "bottom")];
      const before = await fingerprint(...lower);
      let count = 0;
      let mounted = null;
      async function prepare() {
        await mounted?.unmount();
        const reference = join(base, `copy${++count}`);
        await shell(`cp -a "$1/plain" "$2"`, base, reference);
        mounted = await mountForTest(overlay({ lower, upper: join(base, `upper${count}`) }), options);
        return { subject: mounted.mountpoint, reference };
      }
      expect(await compare(prepare, { seeds, length: 120 })).toContain("rename ok");
      expect(await fingerprint(...lower)).toBe(before);
    });
  }
});
