// Any driver of unstorage. The other options are the driver's.
// fusewire mount examples/store-unstorage.ts DIR -o driver=fs-lite,base=/srv/data
import { fromStore } from "fusewire";
import { createStorage } from "unstorage";

// unstorage joins names with colons. It gives a meaning to the other characters here, and drops a final slash.
const toId = (key: string) => key.replace(/[%:?\\]|\$(?=\/|$)/g, encodeURIComponent).replace(/\/$/, "/%2F");
const toKey = (id: string) => id.replace(/:(%2F$)?/g, "/").replace(/%(2[45]|3[AF]|5C)/g, decodeURIComponent);

export default async function unstorage({ driver = "memory", ...options }: Record<string, string>) {
  const storage = createStorage({ driver: (await import(`unstorage/drivers/${driver}`)).default(options) });
  const get = (id: string) => storage.getItemRaw(id).then((value) => (value === null ? undefined : Buffer.from(value)));
  const describe = async (id: string) => {
    const { size, mtime } = await storage.getMeta(id, { nativeOnly: true });
    return { key: toKey(id), size: Number(size ?? (await get(id))?.length ?? 0), mtime };
  };
  return fromStore({
    list: async ({ prefix }) => ({
      objects: await Promise.all((await storage.getKeys(toId(prefix.slice(0, -1)))).map(describe)),
    }),
    get: ({ key }) => get(toId(key)),
    put: async ({ key, body }) => storage.setItemRaw(toId(key), await body.bytes()),
    delete: ({ key }) => storage.removeItem(toId(key)),
    close: () => storage.dispose(),
  });
}
