// An S3 server in this process, written from AWS's documentation. It stands in where Ceph is missing, and shows what
// only AWS does: it checks regions, heeds every condition, and writes a space in a key as a plus.
import { createHash, createHmac, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { KEYS } from "../../scripts/s3/keys.ts";

const hash = (algorithm, data, encoding = "hex") => createHash(algorithm).update(data).digest(encoding);
const strictly = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
const tag = (name, ...content) => `<${name}>${content.flat().join("")}</${name}>`;
const byBytes = (one, other) => Buffer.compare(Buffer.from(one), Buffer.from(other));

export function refusal(status, code, ...more) {
  return { status, body: tag("Error", tag("Code", code), ...more) };
}

function checkSignature({ method, headers }, path, query, { secrets, region, clockAhead }) {
  const [, id, scope, names, signature] =
    /^AWS4-HMAC-SHA256 Credential=(.*?)\/(.*?), ?SignedHeaders=(.*?), ?Signature=(.*)$/.exec(headers.authorization) ??
    [];
  if (!id) throw refusal(403, "AccessDenied");
  if (scope.split("/")[1] !== region) throw refusal(400, "AuthorizationHeaderMalformed", tag("Region", region));
  if (!(id in secrets)) throw refusal(403, "InvalidAccessKeyId");
  if (secrets[id] === "expired") throw refusal(400, "ExpiredToken", tag("Token-0", headers["x-amz-security-token"]));
  const time = headers["x-amz-date"];
  const sent = Date.parse(time.replace(/(....)(..)(..T..)(..)/, "$1-$2-$3:$4:"));
  if (Math.abs(Date.now() + clockAhead - sent) > 15 * 60_000) throw refusal(403, "RequestTimeTooSkewed");
  const signed = names.split(";");
  if (Object.keys(headers).some((name) => name.startsWith("x-amz-") && !signed.includes(name)))
    throw refusal(403, "AccessDenied");
  const sorted = [...query].sort(([one], [other]) => byBytes(one, other));
  const canonical = [
    method,
    path.split("/").map(strictly).join("/"),
    sorted.map((pair) => pair.map(strictly).join("=")).join("&"),
    signed.map((name) => `${name}:${headers[name].replace(/ +/g, " ")}\n`).join(""),
    names,
    headers["x-amz-content-sha256"],
  ].join("\n");
  const steps = [...scope.split("/"), ["AWS4-HMAC-SHA256", time, scope, hash("sha256", canonical)].join("\n")];
  const right = steps.reduce((key, text) => createHmac("sha256", key).update(text).digest(), `AWS4${secrets[id]}`);
  if (right.toString("hex") !== signature)
    throw refusal(403, "SignatureDoesNotMatch", tag("CanonicalRequest", canonical.replaceAll("&", "&amp;")));
}

function list(objects, query, pageSize) {
  const [prefix, delimiter] = [query.get("prefix") ?? "", query.get("delimiter")];
  const groupOf = (key) => key.slice(0, (delimiter && key.indexOf(delimiter, prefix.length) + 1) || undefined);
  const token = query.get("continuation-token");
  const after = token ? Buffer.from(token, "base64").toString() : (query.get("marker") ?? "");
  const names = [...new Set([...objects.keys()].filter((key) => key.startsWith(prefix)).map(groupOf))];
  const left = names.filter((name) => byBytes(name, after) > 0).sort(byBytes);
  const page = left.slice(0, Math.min(pageSize, query.get("max-keys") ?? 1000));
  const isEscaped = query.get("encoding-type") === "url";
  const spelled = (key) =>
    isEscaped
      ? encodeURIComponent(key).replaceAll("%20", "+").replaceAll("%2F", "/")
      : key.replace(/[<&]/g, (mark) => `&#${mark.charCodeAt(0)};`);
  const entries = page.map((name) => {
    if (delimiter && name !== prefix && name.endsWith(delimiter))
      return tag("CommonPrefixes", tag("Prefix", spelled(name)));
    const { data, etag, time } = objects.get(name);
    const facts = [tag("Size", data.length), tag("ETag", etag), tag("LastModified", time.toISOString())];
    return tag("Contents", tag("Key", spelled(name)), facts);
  });
  const isCut = page.length > 0 && left.length > page.length;
  const next = isCut ? tag("NextContinuationToken", Buffer.from(page.at(-1)).toString("base64")) : "";
  return tag("ListBucketResult", tag("IsTruncated", isCut), isEscaped ? tag("EncodingType", "url") : "", entries, next);
}

function checkConditions(object, match, noneMatch) {
  if (match && !object) throw refusal(404, "NoSuchKey");
  if ((match && match !== object.etag) || (noneMatch && object)) throw refusal(412, "PreconditionFailed");
}

function sliced(data, range) {
  const [first, last] = range.match(/\d+/g).map(Number);
  if (first >= data.length) throw refusal(416, "InvalidRange");
  const part = data.subarray(first, last === undefined ? undefined : last + 1);
  return { part, "content-range": `bytes ${first}-${first + part.length - 1}/${data.length}` };
}

function describing(headers) {
  return Object.fromEntries(
    Object.entries(headers).filter(([name]) => /^(x-amz-meta-|content-type|cache-)/.test(name)),
  );
}

function serveObject({ method, headers }, body, { objects, uploads }, key, query) {
  const object = objects.get(key);
  const store = (data, described, etag = `"${hash("md5", data)}"`) => {
    checkConditions(object, headers["if-match"], headers["if-none-match"]);
    objects.set(key, { data, described, etag, time: new Date() });
    return etag;
  };
  const from =
    headers["x-amz-copy-source"] && decodeURIComponent(headers["x-amz-copy-source"]).replace(/^\/?.*?\//, "");
  const source = objects.get(from);
  if (from) checkConditions(source, headers["x-amz-copy-source-if-match"] ?? source?.etag ?? "any");

  if (query.has("uploads")) {
    const id = `${randomUUID()}+/=`;
    uploads.set(id, { parts: [], described: describing(headers) });
    return { body: tag("InitiateMultipartUploadResult", tag("UploadId", id)) };
  }
  if (query.has("uploadId")) {
    const upload = uploads.get(query.get("uploadId"));
    if (!upload) throw refusal(404, "NoSuchUpload");
    if (method === "PUT") {
      const data = from ? sliced(source.data, headers["x-amz-copy-source-range"]).part : body;
      const etag = `"${hash("md5", data)}"`;
      upload.parts[query.get("partNumber")] = { data, etag };
      return from ? { body: tag("CopyPartResult", tag("ETag", etag)) } : { headers: { etag } };
    }
    const parts = Array.from(body.toString().matchAll(/<PartNumber>(\d+)/g), ([, number]) => upload.parts[number]);
    if (parts.slice(0, -1).some(({ data }) => data.length < 5 << 20)) throw refusal(400, "EntityTooSmall");
    const digests = Buffer.from(parts.map(({ etag }) => etag.slice(1, -1)).join(""), "hex");
    const etag = `"${hash("md5", digests)}-${parts.length}"`;
    if (method === "POST") store(Buffer.concat(parts.map(({ data }) => data)), upload.described, etag);
    uploads.delete(query.get("uploadId"));
    return method === "POST" ? { body: tag("CompleteMultipartUploadResult", tag("ETag", etag)) } : { status: 204 };
  }
  if (method === "PUT" && from) {
    const described = headers["x-amz-metadata-directive"] === "REPLACE" ? describing(headers) : source.described;
    return { body: tag("CopyObjectResult", tag("ETag", store(source.data, described))) };
  }
  if (method === "PUT") return { headers: { etag: store(body, describing(headers)) } };
  checkConditions(object, headers["if-match"]);
  if (method === "DELETE") {
    objects.delete(key);
    return { status: 204 };
  }
  if (!object) throw refusal(404, "NoSuchKey");
  const { part, ...range } = headers.range ? sliced(object.data, headers.range) : { part: object.data };
  const facts = { etag: object.etag, "last-modified": object.time.toUTCString(), ...object.described, ...range };
  return { status: headers.range ? 206 : 200, body: part, headers: facts };
}

/** Its fields can be changed. `intercept` may answer a request in its place, with `{ status, headers, body }`. */
export async function startImitation(makeServer = createServer) {
  const buckets = new Map();

  function serve(request, body) {
    const [, escaped, search] = /^([^?]*)\??(.*)$/.exec(request.url);
    const [path, query] = [decodeURIComponent(escaped), new URLSearchParams(search)];
    const [, name, key] = /^\/([^/]*)\/?(.*)$/s.exec(path);
    if (!imitation.isPublic || request.headers.authorization) checkSignature(request, path, query, imitation);
    const digest = request.headers["content-md5"];
    if (digest && digest !== hash("md5", body, "base64")) throw refusal(400, "BadDigest");
    if (Buffer.byteLength(key) > 1024) throw refusal(400, "KeyTooLongError");
    if (request.method === "PUT" && !key && !buckets.has(name))
      buckets.set(name, { objects: new Map(), uploads: new Map() });
    const bucket = buckets.get(name);
    if (!bucket) throw refusal(404, "NoSuchBucket");
    if (key) return serveObject(request, body, bucket, key, query);
    if (query.has("uploads"))
      return {
        body: tag(
          "ListMultipartUploadsResult",
          [...bucket.uploads].map(() => tag("Upload")),
        ),
      };
    return request.method === "GET" ? { body: list(bucket.objects, query, imitation.pageSize) } : {};
  }

  const server = makeServer(async (request, response) => {
    const received = await buffer(request).catch(() => undefined);
    if (!received) return;
    let answer = {};
    try {
      answer = imitation.intercept(request) ?? serve(request, received);
    } catch (error) {
      if (!error.status) throw error;
      answer = error;
    }
    const { status = 200, headers, body = "" } = answer;
    const date = new Date(Date.now() + imitation.clockAhead).toUTCString();
    response.writeHead(status, { server: "AmazonS3", date, "content-length": Buffer.byteLength(body), ...headers });
    response.end(body);
  });
  server.keepAliveTimeout = 60_000;
  await once(server.listen(0, "127.0.0.1"), "listening");
  const imitation = {
    port: server.address().port,
    secrets: { [KEYS.accessKeyId]: KEYS.secretAccessKey },
    region: "us-east-1",
    clockAhead: 0,
    pageSize: 1000,
    isPublic: false,
    intercept: () => undefined,
    connect: async () => connect(imitation.port, "127.0.0.1"),
    stop: async () => server.close().closeAllConnections(),
  };
  return imitation;
}
