// The flags of system calls, which requests carry unchanged.
const shared = {
  O_RDONLY: 0,
  O_WRONLY: 0o1,
  O_RDWR: 0o2,
  O_CREAT: 0o100,
  O_EXCL: 0o200,
  O_NOCTTY: 0o400,
  O_TRUNC: 0o1000,
  O_APPEND: 0o2000,
  O_NONBLOCK: 0o4000,
  O_DSYNC: 0o10000,
  O_ASYNC: 0o20000,
  O_NOATIME: 0o1000000,
  O_CLOEXEC: 0o2000000,
  O_SYNC: 0o4010000,
  O_PATH: 0o10000000,
};

const byArchitecture = {
  x64: { O_DIRECT: 0o40000, O_LARGEFILE: 0o100000, O_DIRECTORY: 0o200000, O_NOFOLLOW: 0o400000 },
  arm64: { O_DIRECTORY: 0o40000, O_NOFOLLOW: 0o100000, O_DIRECT: 0o200000, O_LARGEFILE: 0o400000 },
};

/** The flags of open(2) as a Linux kernel of the given architecture numbers them. */
export function openFlagsFor(architecture: string) {
  const own = architecture === "arm64" ? byArchitecture.arm64 : byArchitecture.x64;
  return { ...shared, ...own, O_TMPFILE: 0o20000000 | own.O_DIRECTORY } as const;
}

/** The flags of open(2) on this machine. */
export const OpenFlag = openFlagsFor(process.arch);

/** The bits that hold O_RDONLY, O_WRONLY or O_RDWR. */
export const ACCESS_MODE_MASK = 0o3;

/** Open flags as this machine numbers them. Architectures share the bits of four flags, in different orders. */
export function localOpenFlags(flags: number, architecture: string = process.arch): number {
  if (architecture === process.arch) return flags;
  const theirs = openFlagsFor(architecture);
  let local = flags;
  for (const name of ["O_DIRECT", "O_LARGEFILE", "O_DIRECTORY", "O_NOFOLLOW"] as const) {
    local = flags & theirs[name] ? local | OpenFlag[name] : local & ~OpenFlag[name];
  }
  return local >>> 0;
}

/** The flags of renameat2(2). */
export const RenameFlag = { NOREPLACE: 1, EXCHANGE: 2, WHITEOUT: 4 } as const;

/** The bits of statx(2)'s mask. */
export const StatxMask = { BASIC_STATS: 0x7ff, BTIME: 0x800, MNT_ID: 0x1000 } as const;
