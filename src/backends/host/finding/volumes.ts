// What kinds of filesystem a source is made of.
import { readFileSync } from "node:fs";
import { decodeName } from "../../../../protocol/names.ts";
import { MountChanges } from "../../../sys/mounts/changes.ts";
import { fstatfs } from "../../../sys/stat.ts";

export const FilesystemType = { fuse: 0x65735546, overlay: 0x794c7630, btrfs: 0x9123683e, tmpfs: 0x01021994 } as const;

const LOCAL_TYPES: readonly number[] = Object.values({
  ext4: 0xef53,
  xfs: 0x58465342,
  btrfs: FilesystemType.btrfs,
  f2fs: 0xf2f52010,
  zfs: 0x2fc12fc1,
  bcachefs: 0xca451a4e,
  tmpfs: FilesystemType.tmpfs,
  ramfs: 0x858458f6,
  squashfs: 0x73717368,
  erofs: 0xe0f5e1e2,
  overlay: FilesystemType.overlay,
});

export interface Volume {
  /** The magic number of its filesystem. */
  readonly type: number;
  /** Its cached attributes are always current, modes and ACLs are all its rules, and close(2) does nothing. */
  readonly isLocal: boolean;
  /** The kernel makes its files up as they are read, as in /proc and /sys. */
  readonly isGenerated: boolean;
}

export function volumeOf(fd: number): Volume {
  const { type, blocks } = fstatfs(fd);
  const isLocal = LOCAL_TYPES.includes(type);
  return { type, isLocal, isGenerated: !isLocal && type !== FilesystemType.fuse && blocks === 0n };
}

export interface HostMount {
  readonly id: string;
  readonly target: string;
  readonly type: string;
}

/** The mount table, which can be read without asking any filesystem. */
export function hostMounts(): HostMount[] {
  const text = decodeName(readFileSync("/proc/self/mountinfo"));
  return Array.from(
    text.matchAll(/^(\d+) (?:[^ ]+ ){3}([^ ]+) [^\n]*? - ([^ ]+)/gm),
    ([, id = "", target = "", type = ""]) => ({
      id,
      target: target.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8))),
      type,
    }),
  );
}

/** What is known of the host's mounts, for as long as none of them changes. */
export class Volumes {
  readonly #changes = new MountChanges();
  readonly #known = new Map<number, Volume>();
  #mountNames: ReadonlySet<string> | undefined;

  /** `fd` lies on the volume that has this number in its attributes. */
  get(volume: number, fd: number): Volume {
    this.#refresh();
    const known = this.#known.get(volume) ?? volumeOf(fd);
    this.#known.set(volume, known);
    return known;
  }

  /** The last name in the path of every mountpoint. */
  get mountNames(): ReadonlySet<string> {
    this.#refresh();
    this.#mountNames ??= new Set(hostMounts().map(({ target }) => target.slice(target.lastIndexOf("/") + 1)));
    return this.#mountNames;
  }

  close(): void {
    this.#changes.close();
  }

  #refresh(): void {
    if (!this.#changes.take()) return;
    this.#known.clear();
    this.#mountNames = undefined;
  }
}
