import { checkData, checkTarget } from "../../dispatch/notifications/index.ts";
import type { Notify } from "../../filesystem/notify.ts";

/** Notifications that one function carries to wherever the server is. Its arguments can be cloned. */
export function notifyThrough(carry: (method: keyof Notify, argument: unknown) => Promise<unknown>): Notify {
  const send = async (method: keyof Notify, argument?: unknown) => void (await carry(method, argument));
  return {
    invalidate: (path) => send("invalidate", path),
    invalidateInode: (file) => send("invalidateInode", file),
    invalidateEntry: (entry) => send("invalidateEntry", entry),
    delete: (entry) => send("delete", entry),
    // A view would be cloned together with all the memory behind it.
    store: async (file) => send("store", { ...file, data: new Uint8Array(checkData(checkTarget(file).data)) }),
    retrieve: async (file) => Buffer.from(((await carry("retrieve", file)) as Uint8Array | undefined) ?? []),
    wakePoll: (pollHandle) => send("wakePoll", pollHandle),
    nextEpoch: () => send("nextEpoch"),
    prune: async (inodes) => send("prune", [...inodes]),
  };
}
