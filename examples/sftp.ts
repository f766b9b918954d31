// A directory on an SSH server, as with sshfs. Needs the ssh2 package.
// fusewire mount examples/sftp.ts DIR -o host=NAME[,port=22,user=NAME,root=PATH,identity=FILE,known_hosts=FILE]
import { constants } from "node:fs";
import { errno, fromPaths, type PathAttributes } from "fusewire";
import ssh2, { type FileEntry, type Stats } from "ssh2";
import { type Connection, connect, type Options } from "./sftp-connection.ts";

const { READ, WRITE, CREAT, EXCL } = ssh2.utils.sftp.OPEN_MODE;

function accessOf(flags: number): number {
  return flags & constants.O_RDWR ? READ | WRITE : flags & constants.O_WRONLY ? WRITE : READ;
}

/** The server's user ids mean nothing here, so files belong to whoever mounted. */
function attributesOf({ mode, size, atime, mtime }: FileEntry["attrs"]): PathAttributes {
  return { mode, size, atime: atime * 1000, mtime: mtime * 1000 };
}

export default function sftpFilesystem({ root = ".", ...options }: Options) {
  let sftp: Connection["sftp"];
  let call: Connection["call"];
  let close: Connection["close"] | undefined;
  const remote = (path: string) => `${root}${path}`;

  async function stat(path: string, handle: Buffer | undefined, signal: AbortSignal) {
    return call<Stats>((done) => (handle ? sftp.fstat(handle, done) : sftp.lstat(remote(path), done)), signal);
  }

  async function open(path: string, flags: number, mode?: number) {
    const handle = await call<Buffer>((done) => sftp.open(remote(path), flags, { mode }, done));
    // The kernel's own read-ahead has no caller, and so cannot be interrupted.
    return { handle, directIo: true };
  }

  // Only calls that change nothing take the signal: EINTR must mean that nothing happened.
  return fromPaths<Buffer>({
    handlesSuffice: true,
    listsAttributes: true,
    // Connecting here, and not earlier, leaves nothing open if the mount fails.
    async init() {
      ({ sftp, call, close } = await connect(options));
    },
    destroy: () => close?.(),
    getattr: async ({ path, handle, caller }) => attributesOf(await stat(path, handle, caller.signal)),
    readlink: ({ path, caller }) => call<string>((done) => sftp.readlink(remote(path), done), caller.signal),
    async readdir({ path, caller }) {
      const entries = await call<FileEntry[]>((done) => sftp.readdir(remote(path), done), caller.signal);
      return entries.map(({ filename, attrs }) => ({ name: filename, attributes: attributesOf(attrs) }));
    },

    open: ({ path, flags }) => open(path, accessOf(flags)),
    create: ({ path, flags, mode }) => open(path, accessOf(flags) | CREAT | (flags & constants.O_EXCL && EXCL), mode),
    // A lost connection has closed the file already.
    release: ({ handle }) => call((done) => sftp.close(handle, done)).catch(() => {}),
    async read({ handle, offset, size, caller }) {
      // Not `allocate()`: the answer to a cancelled read still lands in this buffer.
      const bytes = Buffer.allocUnsafe(size);
      const count = await call<number>((done) => sftp.read(handle, bytes, 0, size, offset, done), caller.signal);
      return bytes.subarray(0, count);
    },
    write: ({ handle, data, offset }) =>
      call((done) => sftp.write(handle, data, 0, data.length, offset, (error) => done(error))),
    fsync: ({ handle }) => call((done) => sftp.ext_openssh_fsync(handle, done)),

    async setattr({ path, handle, caller, uid, gid, mode, size, atime, mtime }) {
      if (uid !== undefined || gid !== undefined) throw errno("EPERM");
      // SFTP sets both times or neither, in seconds.
      const old = atime === undefined && mtime === undefined ? undefined : await stat(path, handle, caller.signal);
      const seconds = (time: bigint | undefined) => (time === undefined ? time : Number(time / 1_000_000_000n));
      const changes = { mode, size, atime: seconds(atime) ?? old?.atime, mtime: seconds(mtime) ?? old?.mtime };
      // OpenSSH's lsetstat spares a symlink's target, but cannot truncate.
      const byPath = size === undefined ? "ext_openssh_lsetstat" : "setstat";
      await call((done) => (handle ? sftp.fsetstat(handle, changes, done) : sftp[byPath](remote(path), changes, done)));
    },
    mkdir: ({ path, mode }) => call((done) => sftp.mkdir(remote(path), { mode }, done)),
    symlink: ({ path, target }) => call((done) => sftp.symlink(target, remote(path), done)),
    unlink: ({ path }) => call((done) => sftp.unlink(remote(path), done)),
    rmdir: ({ path }) =>
      call((done) => sftp.rmdir(remote(path), done)).catch((error) => {
        // SFTP has no status for it, and says only "failure".
        throw error.code === "EIO" ? errno("ENOTEMPTY") : error;
      }),
    rename({ path, newPath, noReplace }) {
      if (noReplace) throw errno("EINVAL");
      return call((done) => sftp.ext_openssh_rename(remote(path), remote(newPath), done));
    },
  });
}
