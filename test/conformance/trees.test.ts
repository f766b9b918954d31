import { hello } from "../../src/backends/hello.ts";
import { tree } from "../../src/backends/tree/index.ts";
import { describeConformance } from "../support/conformance.ts";

function everyKind() {
  let notes = Buffer.from("first");
  return tree({
    text: "Some text\n",
    large: Buffer.alloc(10_000, "0123456"),
    generated: async () => `${process.hrtime.bigint()}\n`,
    link: tree.symlink("text"),
    nested: { deeper: { empty: "" } },
    listed: tree.directory(() => ({ one: "1", two: () => "22" })),
    notes: tree.file({ read: () => notes, write: (content) => (notes = content) }),
  });
}

/** A tree's names, modes and owners are fixed. */
const FIXED = [
  ...["same time", "new file", "directory can be removed", "unusual names", "not UTF-8"],
  ...["long listing", "rename", "outlives its name", "hard links", "target exactly", "chmod"],
  ...["extended", "xattr", "own count", "sequences on names", "sequences of every call"],
];
const WRITING = ["written", "writes land", "gap", "appends", "truncating", "each time", "modification time"];

describeConformance("tree", everyKind, {
  writableFile: "/notes",
  skips: FIXED,
});
describeConformance("hello", hello, { skips: [...FIXED, ...WRITING, "symlinks", "sequences"] });
