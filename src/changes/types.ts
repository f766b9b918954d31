// What the functions of `fusewire/changes` take and give.

/**
 * `type` is a file that became a directory, or the like. `modified` is other content, or another target of a symlink.
 * `attributes` is another owner, group, ACL or xattr. A change has the first of these kinds that fits.
 */
export type ChangeKind = "added" | "deleted" | "type" | "modified" | "mode" | "attributes";

/** What has happened to a path in the directory itself, since the command saw it. */
export type Conflict = "added" | "deleted" | "changed";

export interface FileState {
  readonly type: "file" | "directory" | "symlink" | "fifo" | "socket" | "characterDevice" | "blockDevice";
  /** The permission bits, with set-uid, set-gid and sticky. */
  readonly mode: number;
  /** In bytes. 0 for a directory. */
  readonly size: number;
  readonly uid: number;
  readonly gid: number;
}

export interface Change {
  /** From the directory, which is itself ".". A byte that is not UTF-8 is a lone surrogate, as in every name. */
  readonly path: string;
  readonly kind: ChangeKind;
  /** What the directory has now. */
  readonly before: FileState | null;
  /** What the command left. */
  readonly after: FileState | null;
  readonly conflict: Conflict | null;
}

export interface Changes {
  /** Each path that differs, by name, with a directory before what it holds. */
  readonly changes: readonly Change[];
  /** Files that differ only in their modification time, holes or hard links. Those are applied too. */
  readonly touched: readonly string[];
  /** Whether an apply has begun and not finished. */
  readonly interrupted: boolean;
}

export interface Progress {
  readonly step: "comparing" | "recording" | "copying" | "placing" | "removing";
  /** How many paths the step has dealt with. */
  readonly done: number;
  /** How many it has in all, if that is known. */
  readonly total: number | undefined;
  /** How many bytes it has compared or copied. */
  readonly bytes: number;
}

export interface WorkOptions {
  /** Stops the work, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** Called at most every 50 ms, so not at all for quick work. */
  readonly onProgress?: ((progress: Progress) => void) | undefined;
}

export interface ShowOptions extends WorkOptions {
  /** The directory that the command ran over. */
  readonly onto: string;
  /** Only these paths from `onto`, and what is below them. `*` is any text, and `?` any character. Default: all. */
  readonly include?: readonly string[] | undefined;
  /** Not these, even if they are included. Default: none. */
  readonly exclude?: readonly string[] | undefined;
}

export interface ApplyOptions extends ShowOptions {
  /** Overwrite what has changed in the directory since. Default false. */
  readonly force?: boolean | undefined;
}

export interface DiscardOptions extends WorkOptions {
  /** The directory that the command ran over, which can show that this is an upper directory. Default: none. */
  readonly onto?: string | undefined;
}

export interface TryOptions {
  /** The directory to cover. The command starts there, unless the working directory is inside it. Default ".". */
  readonly directory?: string | undefined;
  /** Takes the changes. It is made if it is missing, and otherwise gone on from. Default: a temporary directory. */
  readonly upper?: string | undefined;
  /** Sends the command SIGTERM. What it has changed until then is the result. */
  readonly signal?: AbortSignal | undefined;
}

export interface Tried extends Changes {
  /** The command's exit status: 126 if it cannot be executed, 127 if it is not found, and 1 if the mount failed. */
  readonly status: number | null;
  /** The signal that ended it, in place of a status. */
  readonly signal: string | null;
  /** The absolute path of the upper directory. It stays until it is discarded. */
  readonly upper: string;
}
