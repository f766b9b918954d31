import { expect, test, vi } from "vitest";
import { memory } from "../../src/backends/memory/index.ts";
import { errno } from "../../src/filesystem/errors.ts";
import { conformance, connect } from "../../src/testing/index.ts";
import { LONG } from "../support/needs.ts";
import { oldBytesComeBack, SUBTLE_BUGS, withBug } from "./subtle-bugs.ts";

/** The count is given, so that no limit of time applies. */
const runOf = (part, create, options) =>
  conformance(create, { sequences: 100, ...options }).find(({ name }) => name.includes(`sequences ${part}`)).run;
const failureOf = (...given) =>
  runOf(...given)({ skip: expect.unreachable }).then(expect.unreachable, (error) => error);
const programOf = ({ message }) => message.match(/(?<=^ {4}).*/gm);

/** Makes one filesystem, which leaves nothing to shrink on. */
const once = (bug) => vi.fn(() => Promise.reject(new Error("used up"))).mockReturnValueOnce(withBug(bug));

test("old bytes that come back are shrunk to a program that shows them", LONG, async () => {
  const error = await failureOf("on content", () => withBug(oldBytesComeBack));
  const program = programOf(error);
  expect(error.message).toMatch(/\(seed 1\)\n.*\n {2}expected: .* 00 .*\n {2}got: .* 61 .*\n {2}fix: .*old bytes/s);
  expect(program.length).toBeLessThanOrEqual(5);
  const run = async (filesystem) => {
    await using client = await connect(filesystem);
    const body = `${program.slice(0, -1).join("")} return ${program.at(-1)}`;
    return await new Function("client", `return (async () => { ${body} })()`)(client);
  };
  expect(await run(withBug(oldBytesComeBack))).not.toEqual(await run(memory()));
});

const caseFor = (bug) => (/director|target|unlinked/.test(bug) ? "on names" : "on content");

test.each(Object.keys(SUBTLE_BUGS))("catches that %s", LONG, async (bug) => {
  const { message } = await failureOf(caseFor(bug), once(SUBTLE_BUGS[bug]));
  expect(message).toMatch(/did not fail again on a fresh filesystem/);
});

test("memory passes all the sequences that catch those, on one filesystem for each case", LONG, async () => {
  const create = vi.fn(memory);
  for (const part of ["on content", "on names", "of every call"])
    await runOf(part, create)({ skip: expect.unreachable });
  expect(create).toHaveBeenCalledTimes(3);
});

test("a seed always gives the same calls, and another gives others", async () => {
  const offsetsWith = async (seed) => {
    const inner = memory();
    const write = vi.fn(inner.write);
    await runOf("on content", () => ({ ...inner, write }), { seed, sequences: 2 })();
    return write.mock.calls.map(([{ offset }]) => offset);
  };
  expect(await offsetsWith(7)).toEqual(await offsetsWith(7));
  expect(await offsetsWith(7)).not.toEqual(await offsetsWith(8));
});

test("a handler's own error is the cause, also where no caller sees it", async () => {
  const cause = new Error("double free");
  const error = await failureOf("on content", () => ({ ...memory(), release: () => Promise.reject(cause) }), {
    sequences: 1,
  });
  expect(programOf(error)).toEqual([expect.stringContaining('"/check-a"'), "await client.close();"]);
  expect(error.cause.cause).toBe(cause);
});

const dropping = (field) => (inner) => ({ setattr: (request) => inner.setattr({ ...request, [field]: undefined }) });

const NOT_KEPT = {
  modes: dropping("mode"),
  owners: dropping("gid"),
  times: dropping("mtime"),
  xattrs: () => ({ setxattr() {} }),
  hardLinks: (inner) => ({ link: (request) => inner.create({ ...request, mode: 0o644 }).entry }),
  unlinkedFiles: (inner) => ({
    getattr: (request) => (inner.getattr(request).nlink ? inner.getattr(request) : Promise.reject(errno("ESTALE"))),
  }),
  opensInStep() {
    const open = new Set();
    return {
      open({ inode }) {
        if (open.has(inode)) throw errno("EBUSY");
        open.add(inode);
      },
      release: ({ inode }) => void open.delete(inode),
    };
  },
};

test.each(Object.keys(NOT_KEPT))("a filesystem that does not keep %s passes once it says so", LONG, async (what) => {
  const create = () => withBug(NOT_KEPT[what]);
  const sequences = 20;
  expect((await failureOf("of every call", create, { sequences })).message).toContain(`doesNotKeep: ["${what}"]`);
  await runOf("of every call", create, { sequences, doesNotKeep: [what] })({ skip: expect.unreachable });
});

test("the fixed cases on what is not kept are skipped, with the reason", async () => {
  const skip = vi.fn();
  const cases = conformance(() => withBug(NOT_KEPT.modes), { doesNotKeep: ["modes"] });
  for (const { name, run } of cases) if (/chmod|mode that/.test(name)) await run({ skip });
  expect(skip.mock.calls.flat()).toEqual(Array(2).fill("the filesystem does not keep modes"));
});

test.each([{ doesNotKeep: "modes" }, { doesNotKeep: ["mode"] }, { seed: -1 }, { sequences: 1.5 }])(
  "%j is refused",
  (options) => expect(() => conformance(memory, options)).toThrow(`option ${Object.keys(options)[0]} must be`),
);

test("by default, a slow filesystem gets fewer sequences, and a failure less shrinking", async () => {
  let now = 0;
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now);
  const write = () => Promise.reject(errno("ENOSPC", `at ${wait()}`));
  function wait() {
    now += 5000;
    return now;
  }
  const slow = (changes) => () => ({ ...memory(), flush: wait, ...changes });
  try {
    await runOf("on content", slow(), { sequences: undefined })();
    expect(now / 5000).toBeLessThan(100);
    const { message } = await failureOf("on content", slow({ write }), { sequences: undefined });
    expect(message).toContain("time ran out");
  } finally {
    clock.mockRestore();
  }
});

test("the client's fallocate and copyFileRange do what the kernel's do", async () => {
  await using client = await connect(memory());
  const [from, to] = [await client.open("/from", "w+"), await client.open("/to", "w+")];
  await from.write("abcdef");
  await from.fallocate(1, 2, { punchHole: true });
  await to.fallocate(0, 8);
  expect(await from.copyFileRange(to, 0, 1, 100)).toEqual({ bytesCopied: 6 });
  expect(await to.readFile("utf8")).toBe("\0a\0\0def\0");
  await expect(from.copyFileRange(from, 0, 1, 2)).rejects.toMatchObject({ code: "EINVAL" });
  await expect((await client.open("/to")).fallocate(0, 1)).rejects.toMatchObject({ code: "EBADF" });
});
