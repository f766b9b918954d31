// The operations of perform.py through the testing client, to hold its imitation of the kernel to the real one.
import { createHash } from "node:crypto";
import { OpenFlag } from "../../protocol/call-flags.ts";
import { errno } from "../../src/filesystem/errors.ts";
import { connect } from "../../src/testing/index.ts";

const CLOCK_TIMES = 1_500_000_000n * 10n ** 9n;
const FAR = 2 ** 32 + 1;
const NOISE = createHash("shake128", { outputLength: 2 ** 19 }).digest();

const digest = (data) => `${data.length} bytes, ${createHash("sha1").update(data).digest("hex").slice(0, 12)}`;

function describe(stats) {
  const { mode, uid, gid, size, nlink, mtimeNs } = stats;
  const mtime = mtimeNs < CLOCK_TIMES ? `${mtimeNs}` : "now";
  return { mode: mode.toString(8), uid, gid, mtime, ...(stats.isDirectory() ? {} : { size, nlink }) };
}

async function tree(client) {
  const found = {};
  const firstNames = new Map();
  async function visit(path) {
    const stats = await client.lstat(path);
    if (!firstNames.has(stats.ino)) firstNames.set(stats.ino, path);
    const entry = { ...describe(stats), inode: firstNames.get(stats.ino) };
    found[path] = entry;
    if (stats.isSymbolicLink()) return Object.assign(entry, { target: await client.readlink(path) });
    entry.xattrs = {};
    for (const name of await client.listxattr(path)) entry.xattrs[name] = digest(await client.getxattr(path, name));
    if (stats.isFile()) entry.content = digest(await client.readFile(path));
    else for (const name of (await client.readdir(path)).sort()) await visit(`${path}/${name}`);
  }
  await visit(".");
  return found;
}

function operationsOf(client) {
  const files = new Map();
  function file(slot) {
    if (!files.has(slot)) throw errno("EBADF");
    return files.get(slot);
  }
  async function read(slot, length, position = null) {
    const { buffer, bytesRead } = await file(slot).read(Buffer.alloc(length), 0, length, position);
    return digest(buffer.subarray(0, bytesRead));
  }
  const write = async (slot, ...range) => (await file(slot).write(NOISE, ...range)).bytesWritten;

  return {
    read,
    pread: read,
    write,
    pwrite: write,
    async open(slot, path, names) {
      const flags = names.split("|").reduce((all, name) => all | OpenFlag[name], 0);
      const opened = await client.open(path, flags, 0o644);
      await files.get(slot)?.close();
      files.set(slot, opened);
    },
    async close(slot) {
      await file(slot).close();
      files.delete(slot);
    },
    async writeFar(slot) {
      const { size } = await file(slot).stat();
      await file(slot).write("far", FAR);
      try {
        return [(await file(slot).stat()).size, await read(slot, 64, FAR - 32)];
      } finally {
        await file(slot).truncate(size);
      }
    },
    ftruncate: (slot, size) => file(slot).truncate(size),
    fstat: (slot) => file(slot).stat().then(describe),
    fchmod: (slot, mode) => file(slot).chmod(mode),
    fsync: (slot) => file(slot).sync(),
    readFile: (path) => client.readFile(path).then(digest),
    writeFile: (path, start, length) => client.writeFile(path, NOISE.subarray(start, start + length)),
    async truncate(path, size) {
      const stats = await client.stat(path);
      if (!stats.isFile() || stats.size !== size) await client.truncate(path, size);
    },
    stat: (path) => client.stat(path).then(describe),
    lstat: (path) => client.lstat(path).then(describe),
    renameWith: (from, to, flag) => client.rename(from, to, { [flag]: true }),
    async utimes(path, atime, mtime) {
      await client.utimes(path, BigInt(atime), BigInt(mtime));
      return `${(await client.stat(path)).atimeNs}`;
    },
    async list(path) {
      const entries = await client.readdir(path, { withFileTypes: true });
      return entries.map((entry) => [entry.name, entry.isDirectory(), entry.isSymbolicLink()]).sort();
    },
    setxattr: (path, name, length, flag) =>
      client.setxattr(path, name, NOISE.subarray(0, length), {
        mustCreate: flag === "create",
        mustReplace: flag === "replace",
      }),
    getxattr: (path, name) => client.getxattr(path, name).then(digest),
    listxattr: async (path) => (await client.listxattr(path)).sort(),
    tree: () => tree(client),
  };
}

export async function performWithClient(filesystem, steps) {
  await using client = await connect(filesystem);
  const operations = operationsOf(client);
  const results = [];
  for (const [name, ...values] of steps) {
    try {
      results.push({ value: (await (operations[name] ?? client[name].bind(client))(...values)) ?? null });
    } catch (error) {
      results.push({ error: error.code ?? error.stack });
    }
  }
  return results;
}
