// A zip archive. With only list and get, a store is read-only.
// fusewire mount examples/store-zip.ts DIR -o archive=photos.zip
import { openAsBlob } from "node:fs";
import { BlobReader, ZipReader } from "@zip.js/zip.js";
import { fromStore } from "fusewire";

export default async function zip({ archive }: Record<string, string | true>) {
  if (typeof archive !== "string") throw new Error("give the archive, as in -o archive=photos.zip");
  const reader = new ZipReader(new BlobReader(await openAsBlob(archive)), { checkSignature: true });
  const entries = new Map((await reader.getEntries()).map((entry) => [entry.filename, entry]));
  const objects = [...entries].map(([key, entry]) => ({ key, size: entry.uncompressedSize, mtime: entry.lastModDate }));
  return fromStore(
    {
      list: ({ prefix }) => ({ objects: objects.filter(({ key }) => key.startsWith(prefix)) }),
      async *get({ key, signal }) {
        const entry = entries.get(key);
        if (!entry || entry.directory) return;
        const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
        const unpacked = entry.getData(writable, { signal });
        unpacked.catch((error: unknown) => writable.abort(error)).catch(() => {});
        yield* readable;
        await unpacked;
      },
    },
    { listingTimeout: Infinity },
  );
}
