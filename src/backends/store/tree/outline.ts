// From the keys of a listing to directories and names.
import { quote } from "../../../../protocol/names.ts";
import { faultOfName, LONGEST_KEY } from "../keys.ts";
import type { Listed } from "../remote/fetching.ts";
import type { StoredObject } from "../store.ts";

const MOST_REPORTS = 100;

/** What a listing says of one directory. */
export class Outline {
  readonly entries = new Map<string, StoredObject | Outline>();
  marker: StoredObject | undefined;
  /** False if the listing only named it. */
  isComplete = true;
  hidesKeys = false;
}

/** Tells of each key that cannot be shown, once. */
export class HiddenKeys {
  readonly #reported = new Set<string>();
  readonly #log: (line: string) => void;

  constructor(log: (line: string) => void) {
    this.#log = log;
  }

  report(key: string, fault: string): void {
    if (this.#reported.size === MOST_REPORTS || this.#reported.has(key)) return;
    this.#reported.add(key);
    const last = this.#reported.size === MOST_REPORTS ? " No more such keys are reported." : "";
    this.#log(`The key ${quote(key)} is not shown: it ${fault}.${last}`);
  }
}

/** A store may change its own objects later, and one wrong time must not fail a listing. */
function copyOf({ key, size, version, mtime, metadata }: StoredObject): StoredObject {
  const time = new Date(mtime ?? Number.NaN).getTime();
  return { key, size, version, mtime: Number.isNaN(time) ? undefined : time, metadata };
}

const SHADOWED = "is also the name of a directory";

export function outlineOf(prefix: string, { objects, prefixes }: Listed, hidden: HiddenKeys): Outline {
  const top = new Outline();

  /** Without `object`, the key is a group that the listing left out. Returns why it cannot be shown, if so. */
  function place(key: string, object: StoredObject | undefined): string | undefined {
    if (typeof key !== "string" || !key.startsWith(prefix)) return "is outside the prefix that was listed";
    let outline = top;
    for (let start = prefix.length; start < key.length; ) {
      const slash = key.indexOf("/", start);
      const end = slash < 0 ? key.length : slash;
      const name = key.slice(start, end);
      const lacksSize = slash < 0 && !(object && Number.isSafeInteger(object.size) && object.size >= 0);
      const fault = end > LONGEST_KEY ? "is too long for a path" : lacksSize ? "has no size" : faultOfName(name);
      outline.hidesKeys ||= fault !== undefined;
      if (fault) return fault;
      const found = outline.entries.get(name);
      if (slash < 0) {
        outline.hidesKeys ||= found instanceof Outline;
        if (found instanceof Outline) return SHADOWED;
        outline.entries.set(name, copyOf(object as StoredObject));
        return undefined;
      }
      if (found && !(found instanceof Outline)) {
        outline.hidesKeys = true;
        hidden.report(found.key, SHADOWED);
      }
      const inner = found instanceof Outline ? found : new Outline();
      outline.entries.set(name, inner);
      outline = inner;
      start = slash + 1;
    }
    if (object) outline.marker = copyOf(object);
    else if (outline !== top) outline.isComplete = false;
    return undefined;
  }

  const add = (key: string, object?: StoredObject) => {
    const fault = place(key, object);
    if (fault) hidden.report(`${key}`, fault);
  };
  for (const object of objects) add(object.key, object);
  for (const group of prefixes) add(group);
  return top;
}
