import { type FSWatcher, watch } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { requireFrom } from "../../sys/installation.ts";

const require = requireFrom(import.meta.url);

/** An editor's save is several events. */
const SETTLE_MILLISECONDS = 100;
const OWN_SOURCE = ["../../", "../../../protocol/"].map((folder) => fileURLToPath(new URL(folder, import.meta.url)));
const CODE = /\.[cm]?[jt]sx?$/;

/** The user's files that this process has loaded. Only the debugger knows them all, whichever loader was used. */
export function loadedSources(): string[] {
  const { Session }: typeof import("node:inspector") = require("node:inspector");
  const session = new Session();
  const files = new Set(Object.keys(require.cache));
  session.connect();
  session.on(
    "Debugger.scriptParsed",
    ({ params: { url } }) => url.startsWith("file:") && files.add(fileURLToPath(url)),
  );
  session.post("Debugger.enable");
  session.disconnect();
  return [...files].filter(
    (file) => !file.includes("/node_modules/") && !OWN_SOURCE.some((folder) => file.startsWith(folder)),
  );
}

/** Calls back when a source file changes. It watches their directories, because editors replace files. */
export class SourceWatcher {
  readonly #onChange: () => void;
  readonly #onError: (error: unknown) => void;
  #watchers: FSWatcher[] = [];
  #timer: NodeJS.Timeout | undefined;
  /** The new code does not load, so the cure may lie in a file that the old code never imported. */
  broken = false;

  constructor(onChange: () => void, onError: (error: unknown) => void) {
    this.#onError = onError;
    this.#onChange = onChange;
  }

  follow(files: readonly string[]): void {
    const before = this.#watchers;
    const changed = (file: string) => {
      if (!files.includes(file) && !(this.broken && CODE.test(file))) return;
      clearTimeout(this.#timer);
      this.#timer = setTimeout(this.#onChange, SETTLE_MILLISECONDS);
    };
    this.#watchers = [...new Set(files.map((file) => dirname(file)))].flatMap((directory) => {
      try {
        return watch(directory, (_, name) => changed(join(directory, name ?? ""))).on("error", this.#onError);
      } catch (error) {
        this.#onError(error);
        return [];
      }
    });
    for (const watcher of before) watcher.close();
    this.broken = false;
  }

  close(): void {
    clearTimeout(this.#timer);
    for (const watcher of this.#watchers.splice(0)) watcher.close();
  }
}
