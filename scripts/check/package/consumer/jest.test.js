// Jest runs this in a realm of its own, so its errors, dates and promises are not instances of the library's.
const { mkdtempSync } = require("node:fs");
const { readFile } = require("node:fs/promises");
const { tmpdir } = require("node:os");
const { promisify } = require("node:util");
const library = require("fusewire");
const Fuse = require("fusewire/fuse-native");
const { connect } = require("fusewire/testing");

const directory = () => mkdtempSync(`${tmpdir()}/jest-`);

test("every entry point loads, as one copy", () => {
  for (const subpath of Object.keys(require("fusewire/package.json").exports)) {
    expect(Object.keys(require(`fusewire${subpath.slice(1)}`))).not.toEqual([]);
  }
  jest.resetModules();
  expect(require("fusewire").OptionError).toBe(library.OptionError);
});

test("the test client takes dates", async () => {
  const client = await connect(library.memory());
  await client.writeFile("/file", new Uint8Array([1]));
  await client.utimes("/file", new Date(1000), new Date(2000));
  expect(await client.stat("/file")).toMatchObject({ size: 1, mtimeMs: 2000 });
  await client.close();
});

test("a mount serves, and survives an onError that rejects", async () => {
  const files = library.tree({ hello: async () => "Hi", broken: () => Promise.reject(new Error("broken")) });
  const onError = jest.fn(() => Promise.reject(new Error("expected")));
  const mounted = await library.mount(files, directory(), { onError });
  expect(await readFile(`${mounted.mountpoint}/hello`, "utf8")).toBe("Hi");
  await expect(readFile(`${mounted.mountpoint}/broken`)).rejects.toMatchObject({ code: "EIO" });
  expect(onError).toHaveBeenCalled();
  await mounted.unmount();
});

test("the drop-in takes an error as the code", async () => {
  const denied = Object.assign(new Error("denied"), { code: "EACCES" });
  const fuse = new Fuse(directory(), { getattr: (path, cb) => (path === "/" ? cb(0, { mode: 0o40755 }) : cb(denied)) });
  await promisify(fuse.mount).call(fuse);
  await expect(readFile(`${fuse.mnt}/file`)).rejects.toMatchObject({ code: "EACCES" });
  await promisify(fuse.unmount).call(fuse);
});
