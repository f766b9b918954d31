// What S3's refusals and the network's failures mean to a filesystem.
import type { ErrnoName } from "../../../protocol/errno.ts";
import { printable } from "../../../protocol/names.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Headers } from "./http/response.ts";
import type { Location } from "./location.ts";
import type { S3Credentials } from "./options.ts";
import { type Element, textIn } from "./xml.ts";

type Meaning = readonly [code: ErrnoName, advice?: string];

const EXPIRED: Meaning = ["EACCES", "Renew the credentials."];

const BY_REASON: Readonly<Record<string, Meaning>> = {
  NoSuchKey: ["ENOENT"],
  NoSuchUpload: ["ENOENT"],
  // Not ENOENT, or a lost bucket would pass for an empty one.
  NoSuchBucket: ["EIO", "Check the bucket's name and the endpoint."],
  InvalidAccessKeyId: ["EACCES", "The server does not know the access key id."],
  SignatureDoesNotMatch: ["EACCES", "Check the secret access key."],
  AccessDenied: ["EACCES", "Check the credentials, and what they may do in this bucket."],
  ExpiredToken: EXPIRED,
  InvalidToken: EXPIRED,
  TokenRefreshRequired: EXPIRED,
  RequestTimeTooSkewed: ["EACCES", "Set this machine's clock."],
  InvalidObjectState: ["EACCES", "The object is archived. Restore it first."],
  AuthorizationHeaderMalformed: ["EIO", "Check the region."],
  KeyTooLongError: ["ENAMETOOLONG"],
  EntityTooLarge: ["EFBIG"],
  MetadataTooLarge: ["E2BIG"],
  QuotaExceeded: ["EDQUOT"],
  PreconditionFailed: ["ESTALE"],
  InternalError: ["EAGAIN"],
  ServiceUnavailable: ["EAGAIN"],
  SlowDown: ["EAGAIN"],
  RequestTimeout: ["EAGAIN"],
  IncompleteBody: ["EAGAIN"],
  BadDigest: ["EAGAIN"],
  OperationAborted: ["EAGAIN"],
  ConditionalRequestConflict: ["EAGAIN"],
};

const BY_STATUS: Readonly<Record<number, ErrnoName>> = {
  401: "EACCES",
  403: "EACCES",
  405: "EPERM",
  408: "EAGAIN",
  412: "ESTALE",
  413: "EFBIG",
  // Only ranges within the object are asked for, so it has shrunk.
  416: "ESTALE",
  429: "EAGAIN",
  501: "EOPNOTSUPP",
  507: "ENOSPC",
};

const LONGEST_QUOTE = 300;

export interface Answer {
  readonly method: string;
  readonly status: number;
  readonly headers: Headers;
  /** The body, if it is S3's `<Error>`. */
  readonly error: Element | undefined;
}

/** The server said no. `reason` is S3's name for it, such as NoSuchKey, or empty. */
export class Refusal extends Error {
  readonly code: ErrnoName;
  readonly status: number;
  readonly reason: string;

  constructor(answer: Answer, location: Location, keys: S3Credentials | undefined) {
    const reason = textIn(answer.error, "Code") ?? "";
    const [code, advice = ""] = meaningOf(answer, reason, location);
    // The rest of the body may repeat the request, with its token.
    let said = [reason, textIn(answer.error, "Message")].filter(Boolean).join(": ");
    for (const secret of [keys?.secretAccessKey, keys?.sessionToken]) if (secret) said = said.replaceAll(secret, "…");
    const words = ` ${said.slice(0, LONGEST_QUOTE)}`.replace(/[\s.]$/, "");
    super(printable(`${location.endpoint} answered ${answer.status}${words}. ${advice}`.trimEnd()));
    this.code = code;
    this.status = answer.status;
    this.reason = reason;
  }
}

function meaningOf({ method, status, headers, error }: Answer, reason: string, location: Location): Meaning {
  const region = textIn(error, "Region") ?? headers["x-amz-bucket-region"];
  const isRedirect = status >= 300 && status < 400;
  if ((isRedirect || status === 400) && region && region !== location.region) {
    return ["EIO", `The bucket is in another region: give region=${region}, not ${location.region}.`];
  }
  if (isRedirect) {
    const target = textIn(error, "Endpoint") ?? headers.location?.replace(/[?#].*/s, "") ?? "another address";
    return ["EIO", `It points to ${target}, and no redirection is followed. Check the endpoint and the region.`];
  }
  const known = Object.hasOwn(BY_REASON, reason) ? BY_REASON[reason] : undefined;
  if (known) return known;
  // The answer to HEAD has no body to give a reason in.
  if (status === 404 && method === "HEAD") return ["ENOENT"];
  const code = BY_STATUS[status] ?? (status >= 500 ? "EAGAIN" : "EIO");
  return [code, code === "EIO" && !error ? "Check that the endpoint is an S3 server." : ""];
}

/** For an answer that no S3 server should give. */
export function nonsense({ endpoint }: Location, what: string): Error {
  return errno("EIO", `${endpoint} ${what}. Check that the endpoint is an S3 server, without the bucket's name.`);
}

/** A failure to connect, send or receive. Only a wrong certificate or protocol will not mend by itself. */
export function networkFailure({ endpoint }: Location, error: NodeJS.ErrnoException): Error {
  const { code = "", message } = error;
  if (/CERT|SIGNATURE|ISSUER/.test(code)) {
    return errno("EIO", `${endpoint} is not trusted: ${message}. AWS_CA_BUNDLE can name its authority's certificate.`);
  }
  if (/wrong version number|packet length too long/.test(message)) {
    return errno("EIO", `${endpoint} does not speak TLS. Try http://.`);
  }
  if (code === "EBADMSG") return errno("EIO", `${endpoint} does not speak HTTP. Check the endpoint.`);
  return Object.assign(new Error(`The connection to ${endpoint} failed (${code || message}).`), { code: "EAGAIN" });
}
