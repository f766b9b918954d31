import type { Filesystem } from "../../filesystem/filesystem.ts";
import { attributeHandlers } from "./handlers/attributes.ts";
import { fileHandlers, type Handlers } from "./handlers/files.ts";
import { nameHandlers } from "./handlers/names.ts";
import { rename } from "./handlers/renaming.ts";
import { type StoreOptions, settingsFrom } from "./options.ts";
import type { Store } from "./store.ts";
import { Volume } from "./volume.ts";

function checkStore(store: Store): void {
  const lacks = (name: keyof Store) => typeof store?.[name] !== "function";
  if (lacks("list") || lacks("get")) throw new TypeError("fromStore takes an object with the methods list and get.");
  if (lacks("put") !== lacks("delete")) throw new TypeError("A store needs both put and delete, or neither.");
}

/**
 * A filesystem over an object store, for one mount. Mounting it fails unless the store answers.
 * @throws TypeError if the store lacks a method, or OptionError for an unknown option or a bad value.
 */
export function fromStore(store: Store, options: StoreOptions = {}): Filesystem {
  checkStore(store);
  const settings = settingsFrom(options);
  const volume = new Volume(store, settings);
  const handlers: Handlers = {
    ...nameHandlers(volume),
    ...fileHandlers(volume),
    ...attributeHandlers(volume),
    rename: (request) => rename(volume, request),
    init({ notify }) {
      volume.notify = notify;
      return volume.open();
    },
    destroy: () => volume.close(),
    listsAttributes: !settings.metadata,
    resumable: "readers",
    stackedBacking: false,
  };
  return handlers;
}
