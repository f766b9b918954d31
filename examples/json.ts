// A JSON file to read and write: objects are directories, and strings are files. Modes and owners are fixed, and times
// last until the unmount. Do not edit the file while it is mounted, as the next change overwrites it.
// echo {} > data.json; fusewire mount examples/json.ts DIR -o file=data.json
import { isUtf8 } from "node:buffer";
import { readFileSync, realpathSync, renameSync, statfsSync, statSync, writeFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { errno, FileType, fromPaths, type Time } from "fusewire";
import { decodeName, encodeName } from "fusewire/protocol"; // UTF-8 that keeps any other bytes too

type File = { data: Buffer };
type Directory = Map<string, Node>; // In an object, a name such as __proto__ would be special.
type Node = File | Directory;

const MAX_NAME_BYTES = 255;
const MAX_FILE_BYTES = 2 ** 24;

function fromJson(value: unknown, path = "/"): Node {
  if (typeof value === "string") return { data: Buffer.from(encodeName(value)) };
  if (value === null || typeof value !== "object" || Array.isArray(value))
    throw new Error(`${path} is neither an object nor a string`);
  const bad = Object.keys(value).find(
    (name) => /^\.{0,2}$|[/\0]/.test(name) || encodeName(name).length > MAX_NAME_BYTES,
  );
  if (bad !== undefined) throw new Error(`${JSON.stringify(bad)} cannot be a file's name`);
  return new Map(Object.entries(value).map(([name, child]) => [name, fromJson(child, name)]));
}

const toJson = (node: Node): unknown =>
  node instanceof Map
    ? Object.fromEntries([...node].map(([name, child]) => [name, toJson(child)]))
    : decodeName(node.data);

function parse(text: string, file: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`${file} is not JSON, of which {} is the least: ${(error as Error).message.replace(/\s+/g, " ")}`);
  }
}

/** Whatever was misread here, the next save would destroy. */
function load(file: string): Directory {
  const bytes = readFileSync(file);
  if (!isUtf8(bytes) || bytes.includes(0)) throw new Error(`${file} is not in UTF-8: save it in that encoding`);
  const root = fromJson(parse(new TextDecoder().decode(bytes), file)); // The decoder drops a byte-order mark.
  if (!(root instanceof Map)) throw new Error(`${file} must hold an object`);
  return root;
}

const modeOf = (node: Node) => (node instanceof Map ? FileType.directory | 0o755 : FileType.file | 0o644);

function resize(file: File, size: number): void {
  if (size > MAX_FILE_BYTES) throw errno("EFBIG");
  file.data = Buffer.concat([file.data], size); // Cuts, or pads with zeros.
}

export default function json({ file, ...rest }: Record<string, string | true>) {
  const [unknown] = Object.keys(rest);
  if (unknown) throw new Error(`unknown option ${unknown}`);
  if (typeof file !== "string") throw new Error("give the file to serve, as in -o file=data.json");
  const store = realpathSync(file);
  let root = load(store); // Refuses a bad file before anything is mounted.

  const loaded = statSync(store).mtime;
  const times = new WeakMap<Node, Record<"atime" | "mtime" | "ctime", Time>>();
  const timesOf = (node: Node) => times.get(node) ?? { atime: loaded, mtime: loaded, ctime: loaded };

  /** make, Python and editors go by these times to tell what has changed. */
  function touch(node: Node, mtime: Time = Date.now(), atime = timesOf(node).atime): void {
    times.set(node, { atime, mtime, ctime: Date.now() });
  }

  /** A crash leaves the old JSON or the new. If this fails, so does the call, and the next save stores its change. */
  function save(): void {
    const temporary = `${store}.${process.pid}.tmp`;
    writeFileSync(temporary, `${JSON.stringify(toJson(root), null, 2)}\n`, { mode: statSync(store).mode, flush: true });
    renameSync(temporary, store);
  }

  // The kernel checks that parents exist and that types fit, so the casts below hold.
  const parent = (path: string) => find(dirname(path)) as Directory;
  const find = (path: string): Node | undefined =>
    path === "" ? undefined : path === "/" ? root : parent(path).get(basename(path));

  function put(path: string, node: Node): void {
    parent(path).set(basename(path), node);
    touch(parent(path));
    save();
  }

  /** Takes a name away, and leaves saving to the caller. */
  function drop(path: string): void {
    const node = find(path);
    if (node instanceof Map && node.size > 0) throw errno("ENOTEMPTY");
    parent(path).delete(basename(path));
    touch(parent(path));
  }

  function add<Made extends Node>(path: string, node: Made): Made {
    touch(node, Date.now(), Date.now());
    put(path, node);
    return node;
  }

  function remove({ path }: { path: string }): void {
    drop(path);
    save();
  }

  return fromPaths<File>({
    // Under --supervise or --watch, the old server may still have saved changes after this one loaded.
    init() {
      root = load(store);
    },
    getattr({ path, handle }) {
      if (encodeName(basename(path)).length > MAX_NAME_BYTES) throw errno("ENAMETOOLONG");
      const node = handle ?? find(path);
      return node && { mode: modeOf(node), size: node instanceof Map ? 0 : node.data.length, ...timesOf(node) };
    },
    statfs: () => statfsSync(store),
    readdir: ({ path }) => [...(find(path) as Directory).keys()],
    // The handle is the file itself, so it works on after an unlink.
    open: ({ path }) => ({ handle: find(path) as File }),
    create: ({ path }) => ({ handle: add(path, { data: Buffer.alloc(0) }) }),
    read: ({ handle, offset, size }) => handle.data.subarray(offset, offset + size),
    write({ handle, offset, data }) {
      resize(handle, Math.max(handle.data.length, offset + data.length));
      handle.data.set(data, offset);
      touch(handle);
      save();
    },
    setattr({ path, handle, size, mode, uid, gid, atime, mtime }) {
      const node = handle ?? find(path);
      if (!node) throw errno("ESTALE");
      // A chown or chmod that changes nothing passes. Whatever would be lost is refused.
      const changes = (wanted?: number, shown?: number) => wanted !== undefined && wanted !== shown;
      if (changes(uid, process.getuid?.()) || changes(gid, process.getgid?.())) throw errno("EPERM");
      if (changes(mode, modeOf(node) & 0o777)) throw errno("EPERM");
      if (size !== undefined) resize(node as File, size);
      touch(node, mtime ?? (size === undefined ? timesOf(node).mtime : Date.now()), atime);
      if (size !== undefined) save();
    },
    mkdir: ({ path }) => add(path, new Map()),
    unlink: remove,
    rmdir: remove,
    rename({ path, newPath }) {
      const node = find(path) as Node;
      drop(newPath);
      parent(path).delete(basename(path));
      touch(parent(path));
      put(newPath, node);
    },
  });
}
