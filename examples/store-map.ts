// The smallest store: four methods on a Map. It needs no server.
// fusewire mount examples/store-map.ts DIR
import { fromStore } from "fusewire";

const objects = new Map<string, { bytes: Uint8Array; mtime: Date }>();
objects.set("notes/hello.txt", { bytes: Buffer.from("Hello World!\n"), mtime: new Date() });

export default fromStore({
  list: ({ prefix }) => ({
    objects: [...objects]
      .filter(([key]) => key.startsWith(prefix))
      .map(([key, { bytes, mtime }]) => ({ key, size: bytes.length, mtime })),
  }),
  get: ({ key }) => objects.get(key)?.bytes,
  async put({ key, body }) {
    objects.set(key, { bytes: await body.bytes(), mtime: new Date() });
  },
  delete: ({ key }) => objects.delete(key),
});
