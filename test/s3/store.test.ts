import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { collect, uploadOf } from "../../scripts/s3/bucket.ts";
import { LONG } from "../support/needs.ts";
import { describeOnEachServer, MIB, noise } from "./support.ts";

const failure = (code) => ({ code });

async function everything(store, request) {
  const found = [];
  let page = {};
  do {
    page = await store.list({ prefix: "", ...request, cursor: page.cursor });
    found.push(...page.objects.map(({ key }) => key), ...page.prefixes);
  } while (page.cursor);
  return found.sort();
}

async function inParts(store, key, pieces, ifVersion, metadata) {
  const id = await store.multipart.start({ key, metadata });
  const parts = await Promise.all(
    pieces.map((piece, index) => store.multipart.put({ key, id, number: index + 1, body: uploadOf(piece) })),
  );
  return store.multipart.finish({ key, id, parts, ifVersion });
}

describeOnEachServer("The store", (newBucket) => {
  test("keeps every kind of key through put, a listing of many pages, get, copy and delete", async () => {
    const bucket = await newBucket();
    const store = bucket.store("top +%é/");
    const marks = [..." +%?#&=;:@$,'\"<>\\{}^`[]~|*!()\t\n\r\x01\x7f\u00e9\u2028\ufeff\u{1f600}"];
    const keys = [...marks.map((mark) => `${mark}a${mark}`), "%41", "%2F", "&amp;", "007", "e\u0301", "...", "d +/x"];
    keys.push("k".repeat(store.maxKeyLength));
    await Promise.all(keys.map((key) => store.put({ key, body: uploadOf(key) })));
    await bucket.put("top +%é-outside", "");
    expect(await everything(store, { limit: 1 })).toEqual(keys.toSorted());
    expect(await everything(store, { delimiter: "/" })).toEqual(keys.map((key) => key.replace("/x", "/")).sort());
    expect(await everything(store, { prefix: "d +/", delimiter: "/" })).toEqual(["d +/x"]);
    for (const key of keys) {
      await store.copy({ from: key, key: "copy", size: 1 });
      expect((await collect(await store.get({ key: "copy" }))).toString()).toBe(key);
      await store.delete({ key });
    }
    expect(await everything(store)).toEqual(["copy"]);
    await expect(store.put({ key: "\udcff", body: uploadOf("") })).rejects.toMatchObject(failure("EILSEQ"));
  });

  test("spells a version and a time alike in every answer", async () => {
    const store = (await newBucket()).store();
    const made = {
      put: await store.put({ key: "put", body: uploadOf(noise(1, MIB)), metadata: { mode: "33188" } }),
      parts: await inParts(store, "parts", [noise(2, 5 * MIB), "end"], null, { mode: "33188" }),
      copy: await store.copy({ from: "parts", key: "copy", size: 5 * MIB + 3 }),
    };
    const { objects } = await store.list({ prefix: "" });
    expect(objects).toHaveLength(3);
    for (const { key, ...listed } of objects) {
      expect(listed.version).toBe(made[key].version);
      expect(await store.head({ key })).toMatchObject({ ...listed, metadata: { mode: "33188" } });
    }
    const range = { key: "copy", offset: 5 * MIB, length: 3, ifVersion: made.copy.version };
    expect(await text(await store.getRange(range))).toBe("end");
  });

  test("refuses each call on another version, and leaves the object", async () => {
    const bucket = await newBucket();
    const store = bucket.store();
    const { version: old } = await store.put({ key: "a", body: uploadOf("old"), ifVersion: null });
    const { version } = await store.put({ key: "a", body: uploadOf("theirs"), ifVersion: old });
    await bucket.put("b", "ours");
    const stale = [
      ...[old, null].flatMap((ifVersion) => [
        () => store.put({ key: "a", body: uploadOf("ours"), ifVersion }),
        () => store.copy({ from: "b", key: "a", size: 4, ifVersion }),
        () => inParts(store, "a", ["ours"], ifVersion),
      ]),
      () => store.put({ key: "deleted", body: uploadOf("ours"), ifVersion: old }),
      () => store.copy({ from: "b", key: "deleted", size: 4, ifVersion: old }),
      () => inParts(store, "deleted", ["ours"], old),
      () => store.copy({ from: "a", key: "c", size: 3, ifSourceVersion: old }),
      () => store.delete({ key: "a", ifVersion: old }),
      () => store.get({ key: "a", ifVersion: old }),
      () => store.getRange({ key: "a", offset: 0, length: 3, ifVersion: old }),
    ];
    for (const call of stale) await expect(call(), String(call)).rejects.toMatchObject(failure("ESTALE"));
    expect(await everything(store)).toEqual(["a", "b"]);
    expect(await bucket.text("a")).toBe("theirs");
    await store.delete({ key: "a", ifVersion: version });
    await store.delete({ key: "a", ifVersion: version });
    expect(await store.head({ key: "a" })).toBeUndefined();
    await expect(store.get({ key: "a" })).rejects.toMatchObject(failure("ENOENT"));
    await expect(store.copy({ from: "a", key: "c", size: 1 })).rejects.toMatchObject(failure("ENOENT"));
  });

  test("lets one of several racing puts win", async () => {
    const store = (await newBucket()).store();
    let ifVersion = null;
    for (let round = 0; round < 10; round++) {
      const puts = [1, 2, 3, 4].map((racer) => store.put({ key: "a", body: uploadOf(`${round} ${racer}`), ifVersion }));
      const outcomes = await Promise.allSettled(puts);
      // Ceph answers a close loser with 500.
      const codes = outcomes.map(({ reason }) => reason?.code ?? "won");
      expect(codes.filter((code) => code !== "ESTALE" && code !== "EAGAIN")).toEqual(["won"]);
      ifVersion = outcomes.find(({ value }) => value).value.version;
      expect(await store.head({ key: "a" })).toMatchObject({ version: ifVersion });
    }
  });

  test("keeps an object's type and metadata in a copy, and its type when the metadata is replaced", async () => {
    const bucket = await newBucket();
    const store = bucket.store();
    const typed = { "content-type": "text/html", "cache-control": "max-age=5" };
    await bucket.put("a", "page", { ...typed, "x-amz-meta-author": "a  b" });
    await store.copy({ from: "a", key: "b", size: 4 });
    expect(await bucket.headers("b")).toMatchObject({ ...typed, "x-amz-meta-author": "a  b" });
    await store.copy({ from: "b", key: "b", size: 4, metadata: { mode: "1", name: "\xc3\xa9" } });
    expect(await bucket.headers("b")).toMatchObject(typed);
    expect((await store.head({ key: "b" })).metadata).toEqual({ mode: "1", name: "=?UTF-8?B?w6k=?=" });
  });

  test("copies a large object in parts, and leaves none of a copy that fails", LONG, async () => {
    const bucket = await newBucket();
    const store = bucket.store();
    const content = noise(3, 33 * MIB);
    await bucket.put("a", content, { "x-amz-meta-mode": "1" });
    await store.copy({ from: "a", key: "b", size: content.length, ifVersion: null });
    expect(await store.head({ key: "b" })).toMatchObject({
      version: expect.stringMatching(/-3$/),
      metadata: { mode: "1" },
    });
    expect((await bucket.get("b")).equals(content)).toBe(true);
    bucket.proxy.spoil = ({ method }) => (method === "PUT" ? "500" : undefined);
    await expect(store.copy({ from: "a", key: "c", size: content.length })).rejects.toMatchObject(failure("EAGAIN"));
    expect(await bucket.openUploads()).toBe(0);
  });

  test.each(["500", "503", "cut request", "500 afterwards", "cut reply", "short body"])(
    "takes the fault %s for transient",
    async (fault) => {
      const bucket = await newBucket();
      const store = bucket.store();
      await bucket.put("a", noise(4, MIB));
      bucket.proxy.spoil = () => fault;
      const calls = [() => store.list({ prefix: "" }), async () => collect(await store.get({ key: "a" }))];
      if (fault !== "short body") calls.push(() => store.put({ key: "b", body: uploadOf(noise(5, 4 * MIB)) }));
      for (const call of calls) await expect(call()).rejects.toMatchObject(failure("EAGAIN"));
    },
  );

  test.each(["stall", "stalled body"])("ends a %s when its signal aborts", async (fault) => {
    const bucket = await newBucket();
    await bucket.put("a", noise(6, MIB));
    bucket.proxy.spoil = () => fault;
    const signal = AbortSignal.timeout(100);
    await expect(bucket.store().get({ key: "a", signal }).then(collect)).rejects.toThrow();
    expect(signal.aborted).toBe(true);
  });
});
