// What S3's documentation allows a server to answer, and what other servers answer instead.
import { createServer as createSecureServer } from "node:https";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { uploadOf } from "../../scripts/s3/bucket.ts";
import { KEYS } from "../../scripts/s3/keys.ts";
import { needs, testWith } from "../support/needs.ts";
import { refusal } from "./imitation.ts";
import { bucketOn, certificate, ENV, imitationForTest, storeAt } from "./support.ts";

async function setUp() {
  const server = await imitationForTest();
  const bucket = await bucketOn(server);
  await bucket.put("a", "0123456789");
  return { server, bucket, store: bucket.store() };
}

const page = (content) => ({ body: `<ListBucketResult>${content}</ListBucketResult>` });

test.each([
  [refusal(500, "InternalError"), "EAGAIN", "answered 500 InternalError."],
  [refusal(503, "SlowDown"), "EAGAIN", "SlowDown"],
  [refusal(400, "RequestTimeout"), "EAGAIN", "RequestTimeout"],
  [refusal(409, "ConditionalRequestConflict"), "EAGAIN", "Conflict"],
  [refusal(200, "InternalError"), "EAGAIN", "InternalError"],
  [{ status: 429 }, "EAGAIN", "answered 429."],
  [{ status: 502, body: "<html>Bad gateway" }, "EAGAIN", "answered 502."],
  [{ body: '<?xml version="1.0"?>\n   ' }, "EAGAIN", "incomplete"],
  [{ body: "<ListBucketResult><IsTruncated>false</IsTruncated>" }, "EAGAIN", "incomplete"],
  [refusal(403, "AccessDenied", "<Message>No \x1b[2J.</Message>"), "EACCES", /AccessDenied: No \\\w+\[2J\. Check/],
  [refusal(403, "InvalidObjectState"), "EACCES", "archived"],
  [refusal(403, "QuotaExceeded"), "EDQUOT", "QuotaExceeded"],
  [refusal(400, "EntityTooLarge"), "EFBIG", "EntityTooLarge"],
  [refusal(400, "constructor"), "EIO", "constructor"],
  [refusal(404, "NoSuchBucket"), "EIO", "bucket's name"],
  [{ status: 404, body: "Not found" }, "EIO", "is an S3 server"],
  [{ body: "<html><p>Welcome</html>" }, "EIO", "is an S3 server"],
  [{ body: "<ListAllMyBucketsResult/>" }, "EIO", "is an S3 server"],
  [{ body: " ".repeat(17 << 20) }, "EIO", "16 MiB"],
  [
    { ...refusal(301, "PermanentRedirect"), headers: { "x-amz-bucket-region": "eu-west-3" } },
    "EIO",
    "region=eu-west-3",
  ],
  [page("<IsTruncated>true</IsTruncated>"), "EIO", "no way to go on"],
  [page("<Contents><Key>a</Key></Contents>"), "EIO", "without its size"],
])("answer %#: $1, $2", async (answer, code, message) => {
  const { server, store } = await setUp();
  server.intercept = () => answer;
  const error = await store.list({ prefix: "" }).catch((thrown) => thrown);
  expect(error.code).toBe(code);
  expect(error.message).toMatch(message);
});

test("a redirection is named, and not followed", async () => {
  const [{ server, store }, other] = [await setUp(), await setUp()];
  server.intercept = () => ({ status: 307, headers: { location: `${other.bucket.proxy.endpoint}/?token=x` } });
  await expect(store.list({ prefix: "" })).rejects.toThrow(`points to ${other.bucket.proxy.endpoint}/, and no`);
  expect(other.bucket.proxy.calls).toEqual([]);
});

test("keys are unescaped only if the server says that it escaped them, and may be any bytes", async () => {
  const { server, store } = await setUp();
  const entry = "<Contents><Key>a+%41%FF&amp;</Key><Size>1</Size></Contents>";
  server.intercept = () => page(entry);
  expect((await store.list({ prefix: "" })).objects).toEqual([{ key: "a+%41%FF&", size: 1 }]);
  server.intercept = () => page(`${entry}<EncodingType>url</EncodingType>`);
  expect((await store.list({ prefix: "" })).objects).toEqual([{ key: "a A\udcff&", size: 1 }]);
});

test("a server that ignores a range or a version is not believed", async () => {
  const { server, store } = await setUp();
  const read = (offset, length) => store.getRange({ key: "a", offset, length, ifVersion: "v" }).then(text);
  server.intercept = () => ({ body: "0123", headers: { etag: 'W/"v"' } });
  expect(await read(0, 4)).toBe("0123");
  await expect(read(2, 2)).rejects.toThrow("other bytes");
  server.intercept = () => ({ status: 206, body: "01", headers: { "content-range": "bytes 0-1/4" } });
  await expect(read(2, 2)).rejects.toThrow("other bytes");
  server.intercept = () => ({ body: "0123", headers: { etag: '"w"' } });
  await expect(read(0, 4)).rejects.toMatchObject({ code: "ESTALE" });
});

test("a server without conditional writes is looked at first", async () => {
  const { server, store, bucket } = await setUp();
  server.intercept = ({ headers }) =>
    headers["if-match"] || headers["if-none-match"] ? refusal(501, "NotImplemented") : undefined;
  const put = (key, ifVersion) => store.put({ key, body: uploadOf("new"), ifVersion });
  await expect(put("a", null)).rejects.toMatchObject({ code: "ESTALE" });
  await put("b", null);
  bucket.proxy.calls.length = 0;
  await expect(put("a", "other")).rejects.toMatchObject({ code: "ESTALE" });
  await put("c", null);
  expect(bucket.proxy.calls.map(({ method }) => method)).toEqual(["HEAD", "HEAD", "PUT"]);
  expect(await bucket.text("a")).toBe("0123456789");
});

test("a conflict in finishing an upload asks for a new one", async () => {
  const { server, store } = await setUp();
  server.intercept = () => refusal(409, "ConditionalRequestConflict");
  await expect(store.multipart.finish({ key: "b", id: "x", parts: ["p"] })).rejects.toMatchObject({ code: "ENOENT" });
});

test("a wrong clock is borne", async () => {
  const { server, store, bucket } = await setUp();
  server.clockAhead = 3_600_000;
  expect(await store.head({ key: "a" })).toMatchObject({ size: 10 });
  await store.list({ prefix: "" });
  expect(bucket.proxy.calls).toHaveLength(3);
});

test("a public bucket is read without a signature", async () => {
  const { server, bucket } = await setUp();
  const store = bucket.store("", { anonymous: true });
  await expect(store.get({ key: "a" })).rejects.toMatchObject({ code: "EACCES" });
  server.isPublic = true;
  expect(await store.get({ key: "a" }).then(text)).toBe("0123456789");
});

test("no secret is repeated from an answer", async () => {
  const { server, bucket } = await setUp();
  const store = bucket.store("", { credentials: { ...KEYS, sessionToken: "the-token" } });
  server.intercept = () => refusal(400, "InvalidToken", `<Message>the-token, ${KEYS.secretAccessKey}</Message>`);
  await expect(store.list({ prefix: "" })).rejects.toThrow("InvalidToken: …, …. Renew");
});

testWith([needs.tool("openssl")], "a certificate is checked, against AWS_CA_BUNDLE if that is set", async () => {
  const pair = certificate();
  const secure = await imitationForTest((listener) => createSecureServer(pair, listener));
  const list = ({ port }, variables) =>
    storeAt("s3://none", { endpoint: `https://127.0.0.1:${port}` }, variables).list({ prefix: "" });
  await expect(list(secure)).rejects.toThrow("is not trusted");
  await expect(list(secure, { ...ENV, AWS_CA_BUNDLE: pair.path })).rejects.toThrow("NoSuchBucket");
  await expect(list(await imitationForTest())).rejects.toThrow("does not speak TLS");
});
