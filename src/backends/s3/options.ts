import { checkOptionsOf, flag, OptionError, oneOf, type Rule } from "../../options/index.ts";
import type { StoreOptions } from "../store/options.ts";

/** Keys, in the form that the AWS SDK's providers give. */
export interface S3Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string | undefined;
  /** A provider is asked again from five minutes before this. */
  readonly expiration?: Date | undefined;
}

/** How to reach a bucket. */
export interface S3Access {
  /**
   * The server's URL. No other address is contacted. Default: `AWS_ENDPOINT_URL_S3`, `AWS_ENDPOINT_URL`, the profile's
   * `endpoint_url`, or else AWS's own for the region.
   */
  readonly endpoint?: string | undefined;
  /** Default: `AWS_REGION`, `AWS_DEFAULT_REGION`, the profile's `region`, or else "us-east-1". */
  readonly region?: string | undefined;
  /** A profile of the AWS files. Its keys then come before the variables'. Default: `AWS_PROFILE`, or "default". */
  readonly profile?: string | undefined;
  /**
   * Keys, or a function that gives them, such as a provider of the AWS SDK. That is called again when they expire or
   * are refused. Default: `AWS_ACCESS_KEY_ID` and its fellows, or else the profile's.
   */
  readonly credentials?: S3Credentials | (() => S3Credentials | Promise<S3Credentials>) | undefined;
  /** Signs nothing, for a public bucket. Default false. */
  readonly anonymous?: boolean | undefined;
  /**
   * Whether the bucket is named in the URL's path, or before the endpoint's host. Default: the profile's
   * `addressing_style`, or else "path" for a given endpoint or a bucket with a dot in its name, and "virtual" for AWS.
   */
  readonly addressing?: "path" | "virtual" | undefined;
}

export interface S3Options extends S3Access, StoreOptions {}

const name: Rule = { expected: "a name", accepts: (value) => typeof value === "string" && value !== "" };
const RULES = { region: name, profile: name, anonymous: flag, addressing: oneOf("path", "virtual") };

/** Checks the options that are S3's own, and leaves the rest for `fromStore`. */
export function splitOptions(options: S3Options): [S3Access, StoreOptions] {
  if (typeof options !== "object" || options === null) throw new OptionError("The s3 options are an object.");
  const { endpoint, credentials, region, profile, anonymous, addressing, ...others } = options;
  // The endpoint and the credentials are checked where they are used, since a rule would print a wrong value.
  checkOptionsOf("s3", { region, profile, anonymous, addressing }, RULES);
  if (anonymous && credentials) throw new OptionError("Give the s3 option anonymous or credentials, but not both.");
  return [{ endpoint, credentials, region, profile, anonymous, addressing }, others];
}
