// The staging directory, a stored format that docs/stores.md describes:
//   format.json   its version, and the name of the store
//   data/N        content
//   queue/N.json  what is still to be done to one key
//   kept/         what could not be stored, for the user

import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { quote } from "../../../../protocol/names.ts";
import { messageOf } from "../../../filesystem/errors.ts";
import { faultOfName, namesIn } from "../keys.ts";
import { hasCode, StoreError } from "../remote/calls.ts";
import type { Base } from "../remote/sending.ts";
import type { StoredObject } from "../store.ts";
import { Scratch, type Snapshot } from "./scratch.ts";

const FORMAT = "fusewire-staging";
const VERSION = 1;
const PRIVATE = { recursive: true, mode: 0o700 };

/** To store an object, which without `content` is empty, or to remove one once the key `after` is stored. */
export type Change =
  | { readonly type: "put"; readonly content: Snapshot | undefined; readonly metadata: StoredObject["metadata"] }
  | { readonly type: "delete"; readonly after: string | undefined };

/** What is still to be done to one key. */
export interface Backlog {
  readonly id: number;
  readonly key: string;
  base: Base;
  /** In order. The first may have taken effect already. */
  readonly changes: Change[];
  /** The multipart upload of the first. */
  multipart: string | undefined;
}

/** /tmp is often held in memory. */
function temporaryRoot(): string {
  try {
    if (process.env.TMPDIR) return tmpdir();
    fs.accessSync("/var/tmp", fs.constants.W_OK);
    return "/var/tmp";
  } catch {
    return tmpdir();
  }
}

function writeWhole(path: string, value: object): void {
  fs.writeFileSync(`${path}.new`, `${JSON.stringify(value)}\n`, { mode: 0o600 });
  fs.renameSync(`${path}.new`, path);
}

function linkOrCopy(source: string, target: string): void {
  try {
    fs.linkSync(source, target);
  } catch (error) {
    if (!hasCode(error, "EPERM", "EOPNOTSUPP")) throw error;
    fs.copyFileSync(source, target, fs.constants.COPYFILE_EXCL);
  }
}

const timeStamp = () => new Date().toISOString().replace(/[-:]|\.\d+/g, "");
const isText = (value: unknown) => typeof value === "string";
const isTextOrAbsent = (value: unknown) => value === undefined || isText(value);
const isEmpty = (directory: string) => !fs.existsSync(directory) || fs.readdirSync(directory).length === 0;

function demand(condition: unknown, fault: string): asserts condition {
  if (!condition) throw new Error(fault);
}

export class Staging {
  #given: string | undefined;
  readonly #storeName: string | undefined;
  #path: string | undefined;
  #lock: number | undefined;
  #lastNumber = 0;
  #keptIn: string | undefined;
  /** Something that could not be stored lies outside kept/. */
  #hasStrays = false;

  constructor(given: string | undefined, storeName: string | undefined) {
    this.#given = given && resolve(given);
    this.#storeName = storeName;
  }

  /** A temporary one is made when it is first needed. */
  get path(): string {
    if (this.#path === undefined) {
      const path = this.#given ?? fs.mkdtempSync(join(temporaryRoot(), "fusewire-staging-"));
      writeWhole(join(path, "format.json"), { format: FORMAT, version: VERSION, store: this.#storeName });
      for (const part of ["data", "queue"]) fs.mkdirSync(join(path, part), PRIVATE);
      this.#path = path;
    }
    return this.#path;
  }

  /** Takes the directory for this mount, and returns what the last one left undone. */
  async open(): Promise<Backlog[]> {
    if (this.#given === undefined) return [];
    let path = this.#given;
    const refusal = (code: StoreError["code"], fault: string) =>
      new StoreError(code, `The staging directory ${quote(path)} ${fault}.`);
    try {
      fs.mkdirSync(path, PRIVATE);
      // So that a symlink on the way cannot be turned elsewhere after the checks.
      path = this.#given = fs.realpathSync(path);
      this.#lock = fs.openSync(path, fs.constants.O_DIRECTORY);
    } catch (error) {
      throw refusal((error as StoreError).code, `cannot be opened: ${messageOf(error)}`);
    }
    const { uid, mode } = fs.fstatSync(this.#lock);
    if (uid !== (process.geteuid?.() ?? uid)) throw refusal("EACCES", "belongs to another user");
    if (process.platform === "linux" && (await import("../../../sys/locks.ts")).lockFile(this.#lock, "write") < 0)
      throw refusal("EBUSY", "is in use by another mount");
    const isNew = fs.readdirSync(path).every((name) => name === "format.json.new" || name === "lost+found");
    const fault = isNew ? undefined : this.#faultOfFormat(path);
    if (fault) throw refusal("EINVAL", fault);
    // What others could write to may hold anything, and would be stored with this user's keys.
    if (!isNew && mode & 0o022)
      throw refusal("EACCES", "is open to other users. Check its content, then chmod it to 700");
    fs.fchmodSync(this.#lock, 0o700);
    // With a full disk, the files that wait must still be stored.
    if (isEmpty(join(path, "queue"))) fs.rmSync(join(path, "data"), { recursive: true, force: true });
    else this.#path = path;
    return this.#load(this.path);
  }

  /** Lets go of the directory. A temporary one goes, unless it holds something that was not stored. */
  close(): void {
    const path = this.#path;
    if (path !== undefined && !this.#hasStrays && isEmpty(join(path, "queue"))) {
      const isSpent = this.#given === undefined && isEmpty(join(path, "kept"));
      fs.rmSync(isSpent ? path : join(path, "data"), { recursive: true, force: true });
    }
    if (this.#lock !== undefined) fs.closeSync(this.#lock);
    this.#lock = undefined;
  }

  nextNumber(): number {
    return ++this.#lastNumber;
  }

  newFile(): Scratch {
    return Scratch.create(join(this.path, "data", `${this.nextNumber()}`));
  }

  usage(): fs.StatsFs {
    return fs.statfsSync(this.#path ?? temporaryRoot());
  }

  record({ id, key, base, changes, multipart }: Backlog): void {
    const plain = (change: Change) => {
      if (change.type === "delete") return change;
      const { type, content, metadata } = change;
      return { type, data: content && basename(content.file.path), size: content?.size, metadata };
    };
    const entry = { key, base: base && { version: base.version }, changes: changes.map(plain), multipart };
    writeWhole(this.#recordPath(id), entry);
  }

  erase({ id }: Backlog): void {
    if (this.#path !== undefined) fs.rmSync(this.#recordPath(id), { force: true });
  }

  /** Puts content that cannot be stored where the user can find it, under its key. `whereabouts` is a sentence. */
  keep(key: string, { file, size }: Snapshot): { isKept: boolean; whereabouts: string } {
    // For good, since the kept file shares these bytes.
    file.protect(size);
    let obstacle: unknown;
    // An earlier file may be in the way, the path too long, or the disk too full for a new directory.
    for (const name of [key, key, basename(key), undefined]) {
      try {
        const target = name === undefined ? this.#strayPath() : this.#keptPath(name);
        linkOrCopy(file.path, target);
        return { isKept: true, whereabouts: `What was written here is kept as ${quote(target)}.` };
      } catch (error) {
        obstacle = error;
        this.#keptIn = undefined;
      }
    }
    file.freeze(size);
    const warning = "Copy it before the next mount";
    return {
      isKept: false,
      whereabouts: `What was written here is in ${quote(file.path)}: ${messageOf(obstacle)}. ${warning}.`,
    };
  }

  #keptPath(name: string): string {
    fs.mkdirSync(join(this.path, "kept"), PRIVATE);
    this.#keptIn ??= fs.mkdtempSync(join(this.path, "kept", `${timeStamp()}-`));
    const target = join(this.#keptIn, name);
    fs.mkdirSync(dirname(target), PRIVATE);
    return target;
  }

  #strayPath(): string {
    this.#hasStrays = true;
    return join(this.path, `kept-${timeStamp()}-${this.nextNumber()}`);
  }

  #recordPath(id: number): string {
    return join(this.path, "queue", `${id}.json`);
  }

  #faultOfFormat(path: string): string | undefined {
    let found: { format?: unknown; version?: unknown; store?: unknown } | undefined;
    try {
      found = JSON.parse(fs.readFileSync(join(path, "format.json"), "utf8"));
    } catch {
      // Said below.
    }
    if (found?.format !== FORMAT) return "holds other files. Give an empty one, or one that fusewire made";
    if (found.version !== VERSION)
      return `has version ${quote(`${found.version}`)}, and this fusewire reads ${VERSION}`;
    if (found.store === this.#storeName || isEmpty(join(path, "queue"))) return undefined;
    return `holds files for ${isText(found.store) ? quote(found.store) : "a store without a name"}. Mount that with it first`;
  }

  #load(path: string): Backlog[] {
    fs.mkdirSync(join(path, "data"), PRIVATE);
    const files = new Map<string, Scratch>();
    const backlogs: Backlog[] = [];
    for (const name of fs.readdirSync(join(path, "queue"))) {
      const record = join(path, "queue", name);
      try {
        if (name.endsWith(".new")) fs.rmSync(record);
        else backlogs.push(this.#parse(name, fs.readFileSync(record, "utf8"), files));
      } catch (error) {
        const cure = "Save what you need of the staging directory, then remove that file";
        throw new StoreError("EINVAL", `${quote(record)} is damaged: ${messageOf(error)}. ${cure}.`);
      }
    }
    // The rest was never closed, or is stored.
    for (const name of fs.readdirSync(join(path, "data"))) if (!files.has(name)) fs.rmSync(join(path, "data", name));
    for (const number of [...files.keys(), ...backlogs.map(({ id }) => id)])
      this.#lastNumber = Math.max(this.#lastNumber, Number(number));
    return backlogs.sort((one, other) => one.id - other.id);
  }

  #parse(name: string, text: string, files: Map<string, Scratch>): Backlog {
    demand(/^\d{1,15}\.json$/.test(name), "its name is not a number");
    const { key, base, changes, multipart } = JSON.parse(text);
    demand(isText(key) && key !== "" && !namesIn(key).some(faultOfName), "its key is no path");
    demand(base === null || (typeof base === "object" && isTextOrAbsent(base.version)), "it has no base");
    demand(Array.isArray(changes) && changes.length > 0 && isTextOrAbsent(multipart), "it has no changes");
    const parseChange = ({ type, after, data, size, metadata }: Record<string, unknown>): Change => {
      if (type === "delete" && isTextOrAbsent(after)) return { type, after };
      demand(type === "put" && Object.values(metadata ?? {}).every(isText), "a change is of no known kind");
      const put = { type, metadata: metadata as StoredObject["metadata"] } as const;
      if (data === undefined && size === undefined) return { ...put, content: undefined };
      demand(isText(data) && /^\d{1,15}$/.test(data) && Number.isSafeInteger(size), "a change names no data");
      const file = files.get(data) ?? new Scratch(join(this.path, "data", data), false);
      demand(Number(size) >= 0 && fs.statSync(file.path).size >= Number(size), `data/${data} is cut short`);
      files.set(data, file);
      return { ...put, content: file.freeze(Number(size)) };
    };
    return { id: Number.parseInt(name, 10), key, base, changes: changes.map(parseChange), multipart };
  }
}
