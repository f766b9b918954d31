// Files and directories in memory, as docs/guide.md builds them step by step.
// fusewire mount examples/notes.ts DIR
import { basename, dirname } from "node:path";
import { errno, FileType, fromPaths, type Time } from "fusewire";

interface File {
  mode: number;
  content: Buffer;
  atime: Time;
  mtime: Time;
  uid?: number;
  gid?: number;
}

function newFile(mode: number, text = ""): File {
  return { mode, content: Buffer.from(text), atime: new Date(), mtime: new Date() };
}

export default function notes() {
  const files = new Map<string, File>();
  files.set("/", newFile(FileType.directory | 0o755));
  files.set("/todo", newFile(FileType.file | 0o644, "Buy milk\n"));

  function find(path: string): File {
    if (basename(path).length > 255) throw errno("ENAMETOOLONG");
    const file = files.get(path);
    if (!file) throw errno("ENOENT");
    return file;
  }

  function namesIn(directory: string): string[] {
    const paths = [...files.keys()].filter((path) => path !== "/" && dirname(path) === directory);
    return paths.map((path) => basename(path));
  }

  function resize(file: File, size: number): void {
    if (size > 16 * 2 ** 20) throw errno("EFBIG");
    file.content = Buffer.concat([file.content], size); // Cuts it short, or pads it with zeros.
    file.mtime = new Date();
  }

  function add(path: string, file: File): File {
    files.set(path, file);
    find(dirname(path)).mtime = new Date();
    return file;
  }

  function remove(path: string): void {
    if (namesIn(path).length > 0) throw errno("ENOTEMPTY");
    files.delete(path);
    find(dirname(path)).mtime = new Date();
  }

  return fromPaths<File>({
    getattr({ path }) {
      const { content, ...attributes } = find(path);
      return { ...attributes, size: content.length };
    },
    readdir: ({ path }) => namesIn(path),
    open: ({ path }) => ({ handle: find(path) }),
    read: ({ handle, offset, size }) => handle.content.subarray(offset, offset + size),
    resumable: false,
    write({ handle, offset, data }) {
      resize(handle, Math.max(handle.content.length, offset + data.length));
      handle.content.set(data, offset);
    },
    setattr({ path, handle, size, mode, uid, gid, atime, mtime }) {
      const file = handle ?? find(path);
      if (size !== undefined) resize(file, size);
      if (mode !== undefined) file.mode = (file.mode & ~0o7777) | mode;
      file.uid = uid ?? file.uid;
      file.gid = gid ?? file.gid;
      file.atime = atime ?? file.atime;
      file.mtime = mtime ?? file.mtime;
    },
    create: ({ path, mode }) => ({ handle: add(path, newFile(mode)) }),
    mkdir: ({ path, mode }) => void add(path, newFile(mode)),
    unlink: ({ path }) => remove(path),
    rmdir: ({ path }) => remove(path),
    rename({ path, newPath }) {
      remove(newPath);
      for (const [oldPath, file] of [...files]) {
        if (!oldPath.startsWith(`${path}/`)) continue;
        files.delete(oldPath);
        files.set(newPath + oldPath.slice(path.length), file);
      }
      add(newPath, find(path));
      remove(path);
    },
  });
}
