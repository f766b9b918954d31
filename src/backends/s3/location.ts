// Where a bucket is. A URL may hold a secret by mistake, so no message quotes one that is wrong.
import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { quote } from "../../../protocol/names.ts";
import { OptionError } from "../../options/index.ts";
import type { S3Access } from "./options.ts";

export interface Location {
  readonly bucket: string;
  /** Empty, or ending in a slash. */
  readonly prefix: string;
  readonly region: string;
  /** Without a slash at its end. */
  readonly endpoint: string;
  /** The bucket's URL, which a slash and a key may follow. */
  readonly url: URL;
  /** Certificates to trust in place of Node's. */
  readonly authorities: Buffer | undefined;
}

export const MAX_KEY_BYTES = 1024;
const NO_SECRETS = "Give keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or in a profile.";

function bucketAndPrefix(url: string): Pick<Location, "bucket" | "prefix"> {
  const [, bucket = "", path = ""] = (typeof url === "string" && /^s3:\/\/([^/]*)\/?(.*)$/s.exec(url)) || [];
  if (/[:@]/.test(bucket)) {
    throw new OptionError(
      `An s3:// URL holds only a bucket and a prefix. Give the server as the endpoint. ${NO_SECRETS}`,
    );
  }
  // Old buckets, and other servers' ones, break today's rules of AWS.
  if (!/^[a-z\d][\w.-]{0,254}$/i.test(bucket)) {
    throw new OptionError(
      "Name a bucket as in s3://BUCKET or s3://BUCKET/PREFIX, in letters, digits, dots and hyphens.",
    );
  }
  const prefix = path === "" || path.endsWith("/") ? path : `${path}/`;
  if (/(^|\/)\.{0,2}\//.test(prefix) || !prefix.isWellFormed()) {
    throw new OptionError(`The prefix ${quote(path)} must be UTF-8, with no part that is empty, "." or "..".`);
  }
  if (Buffer.byteLength(prefix) >= MAX_KEY_BYTES) {
    throw new OptionError(`The prefix leaves no room for names: a key has at most ${MAX_KEY_BYTES} bytes.`);
  }
  return { bucket, prefix };
}

function endpointFrom(text: unknown): URL {
  const url = typeof text === "string" && URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    throw new OptionError("The endpoint must be a URL that starts with https:// or http://.");
  }
  if (url.href.includes("@") || url.search || url.hash) {
    throw new OptionError(`The endpoint must have no user, password or query. ${NO_SECRETS}`);
  }
  return url;
}

function authoritiesIn(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new OptionError(`Cannot read the certificates in ${path}: ${(error as NodeJS.ErrnoException).code}.`);
  }
}

/** An option comes before a variable, and that before the profile. @throws OptionError for whichever is wrong. */
export function locate(
  name: string,
  access: S3Access,
  variables: NodeJS.ProcessEnv,
  profile: ReadonlyMap<string, string>,
): Location {
  const { bucket, prefix } = bucketAndPrefix(name);
  const region =
    access.region || variables.AWS_REGION || variables.AWS_DEFAULT_REGION || profile.get("region") || "us-east-1";
  if (!/^[\w-]{1,63}$/.test(region)) throw new OptionError(`${quote(region)} is no region, such as eu-west-1.`);
  const configured = variables.AWS_ENDPOINT_URL_S3 || variables.AWS_ENDPOINT_URL || undefined;
  const given = access.endpoint ?? configured ?? profile.get("s3.endpoint_url") ?? profile.get("endpoint_url");
  const server = endpointFrom(given ?? `https://s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`);
  const endpoint = server.href.replace(/\/+$/, "");

  // AWS's certificate covers one label before its host.
  const usual = given === undefined && /^[a-z\d-]{3,63}$/.test(bucket) ? "virtual" : "path";
  const style = access.addressing ?? profile.get("s3.addressing_style") ?? "auto";
  const isVirtual = (style === "auto" ? usual : style) === "virtual";
  if (isVirtual && (isIP(server.hostname) || server.hostname.startsWith("[") || /[A-Z]/.test(bucket))) {
    throw new OptionError(`${bucket}.${server.hostname} is no host's name. Use addressing=path.`);
  }
  const url = new URL(isVirtual ? endpoint.replace("//", `//${bucket}.`) : `${endpoint}/${bucket}`);
  const bundle = url.protocol === "https:" ? variables.AWS_CA_BUNDLE || profile.get("ca_bundle") : undefined;
  return { bucket, prefix, region, endpoint, url, authorities: bundle ? authoritiesIn(bundle) : undefined };
}
