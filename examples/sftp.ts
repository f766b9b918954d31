// A directory on an SSH server, as with sshfs. Needs the ssh2 package.
// fusewire mount examples/sftp.ts DIR -o host=NAME[,port=22,user=NAME,root=PATH,identity=FILE,known_hosts=FILE]
import { constants } from "node:fs";
import { type ErrnoError, errno, fromPaths, type PathAttributes } from "fusewire";
import { connect, type Options } from "./sftp-connection.ts";
import { type Attributes, type Session, startSession } from "./sftp-protocol.ts";

const [READ, WRITE, APPEND, CREAT, EXCL] = [1, 2, 4, 8, 32];

interface File {
  readonly id: Buffer;
  /** The server writes at the end through `id`, whatever the offset. */
  readonly appends: boolean;
  /** The same file opened the other way, since each write says for itself whether it appends. */
  twin?: Promise<Buffer | undefined>;
}

function accessOf(flags: number): number {
  const access = flags & constants.O_RDWR ? READ | WRITE : flags & constants.O_WRONLY ? WRITE : READ;
  return access | (flags & constants.O_APPEND && APPEND);
}

/** The server's user ids mean nothing here, so files belong to whoever mounted. */
function attributesOf({ mode = 0, size, atime = 0, mtime = 0 }: Attributes): PathAttributes {
  return { mode, size, atime: atime * 1000, mtime: mtime * 1000 };
}

function secondsOf(time: bigint | undefined): number | undefined {
  return time === undefined ? time : Math.min(Math.max(Number(time / 1_000_000_000n), 0), 2 ** 32 - 1);
}

function atEnd(error: ErrnoError): undefined {
  if (error.code !== "ENODATA") throw error;
}

export default function sftpFilesystem({ root = ".", ...options }: Options) {
  let sftp: Session;
  let disconnect: (() => void) | undefined;
  const remote = (path: string) => `${root}${path}`;
  // A lost connection has closed the file already.
  const close = (id: Buffer | undefined) => id && sftp.call("close", [id]).catch(() => {});

  async function stat(path: string, id: Buffer | undefined, signal?: AbortSignal): Promise<Attributes> {
    return (await sftp.call(id ? "fstat" : "lstat", [id ?? remote(path)], signal)).attributes();
  }

  async function open(path: string, flags: number, mode?: number) {
    const id = (await sftp.call("open", [remote(path), flags, { mode }])).bytes();
    // The kernel's own read-ahead has no caller, and so cannot be interrupted.
    return { handle: { id, appends: (flags & APPEND) !== 0 }, directIo: true };
  }

  /** SFTP has no inode numbers, so the size and time must show that the path still leads to the open file. */
  async function openTwin(path: string, { id, appends }: File): Promise<Buffer | undefined> {
    const twin = (await open(path, appends ? WRITE : WRITE | APPEND)).handle.id;
    const [before, other, after] = await Promise.all([stat(path, id), stat(path, twin), stat(path, id)]);
    const fits = (key: keyof Attributes) =>
      Number(before[key]) <= Number(other[key]) && Number(other[key]) <= Number(after[key]);
    if (fits("size") && fits("mtime")) return twin;
    await close(twin);
    return undefined;
  }

  // Only calls that change nothing take the signal: EINTR must mean that nothing happened.
  return fromPaths<File>({
    handlesSuffice: true,
    listsAttributes: true,
    // Connecting here, and not earlier, leaves nothing open if the mount fails.
    async init() {
      const connection = await connect(options);
      disconnect = connection.close;
      sftp = await startSession(connection.stream);
    },
    destroy: () => disconnect?.(),
    getattr: async ({ path, handle, caller }) => attributesOf(await stat(path, handle?.id, caller.signal)),
    async readlink({ path, caller }) {
      const reply = await sftp.call("readlink", [remote(path)], caller.signal);
      reply.u32(); // The count of names, which is 1.
      return reply.text();
    },
    async *readdir({ path }) {
      const id = (await sftp.call("opendir", [remote(path)])).bytes();
      const next = () => sftp.call("readdir", [id]).catch(atEnd);
      try {
        for (let page = await next(); page; page = await next()) {
          for (let count = page.u32(); count > 0; count--) {
            const [name] = [page.text(), page.bytes()]; // The second is a line of `ls -l`.
            yield { name, attributes: attributesOf(page.attributes()) };
          }
        }
      } finally {
        close(id);
      }
    },
    async statfs({ caller }) {
      if (!sftp.extensions.has("statvfs@openssh.com")) return {};
      const reply = await sftp.call("statvfs@openssh.com", [remote("/")], caller.signal);
      const [bsize, frsize, blocks, bfree, bavail, files, ffree] = Array.from({ length: 7 }, reply.u64);
      return { bsize: Number(bsize), frsize: Number(frsize), blocks, bfree, bavail, files, ffree };
    },

    open: ({ path, flags }) => open(path, accessOf(flags)),
    create: ({ path, flags, mode }) => open(path, accessOf(flags) | CREAT | (flags & constants.O_EXCL && EXCL), mode),
    release: async ({ handle }) => Promise.all([close(handle.id), close(await handle.twin)]),
    async read({ handle, offset, size, caller }) {
      const parts: Buffer[] = [];
      for (let done = 0; done < size; ) {
        const range = [BigInt(offset + done), Math.min(size - done, sftp.maxRead)];
        const part = (await sftp.call("read", [handle.id, ...range], caller.signal).catch(atEnd))?.bytes();
        if (!part?.length) break;
        parts.push(part);
        done += part.length;
      }
      return parts;
    },
    async write({ path, handle, data, offset, append }) {
      if (append !== handle.appends) handle.twin ??= openTwin(path, handle).catch(() => undefined);
      const id = append === handle.appends ? handle.id : await handle.twin;
      if (!id && !append) throw errno("EOPNOTSUPP", "the file is open only for appending, and cannot be opened again");
      // Others may have written since the kernel learnt the size.
      const start = id ? offset : Number((await stat(path, handle.id)).size);
      for (let done = 0; done < data.length; done += sftp.maxWrite) {
        await sftp.call("write", [id ?? handle.id, BigInt(start + done), data.subarray(done, done + sftp.maxWrite)]);
      }
    },
    fsync: ({ handle }) => sftp.call("fsync@openssh.com", [handle.id]),

    async setattr({ path, handle, uid, gid, mode, size, atime, mtime }) {
      // `cp -a` and `tar` ask for the owner that a file shows already.
      const isOther = (wanted: number | undefined, shown: number | undefined) =>
        wanted !== undefined && wanted !== shown;
      if (isOther(uid, process.getuid?.()) || isOther(gid, process.getgid?.())) throw errno("EPERM");
      if ((mode ?? size ?? atime ?? mtime) === undefined) return;
      // SFTP sets both times or neither.
      const old = (atime ?? mtime) === undefined ? undefined : await stat(path, handle?.id);
      const changes = { mode, size, atime: secondsOf(atime) ?? old?.atime, mtime: secondsOf(mtime) ?? old?.mtime };
      // OpenSSH's lsetstat spares a symlink's target, but cannot truncate.
      const byPath = size === undefined ? "lsetstat@openssh.com" : "setstat";
      await (handle ? sftp.call("fsetstat", [handle.id, changes]) : sftp.call(byPath, [remote(path), changes]));
    },
    mkdir: ({ path, mode }) => sftp.call("mkdir", [remote(path), { mode }]),
    // This is the order of OpenSSH and the servers that follow it. The specification has the other.
    symlink: ({ path, target }) => sftp.call("symlink", [target, remote(path)]),
    unlink: ({ path }) => sftp.call("remove", [remote(path)]),
    rmdir: ({ path }) =>
      sftp.call("rmdir", [remote(path)]).catch((error) => {
        // SFTP has no status for it, and says only "failure".
        throw error.code === "EIO" ? errno("ENOTEMPTY") : error;
      }),
    rename({ path, newPath, noReplace }) {
      if (noReplace) throw errno("EINVAL");
      return sftp.call("posix-rename@openssh.com", [remote(path), remote(newPath)]).catch(async (error) => {
        const replaced = error.code === "EIO" ? await stat(newPath, undefined).catch(() => {}) : undefined;
        throw replaced && ((replaced.mode ?? 0) & constants.S_IFMT) === constants.S_IFDIR ? errno("ENOTEMPTY") : error;
      });
    },
  });
}
