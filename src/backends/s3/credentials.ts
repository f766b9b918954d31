import { quote } from "../../../protocol/names.ts";
import { errno, messageOf } from "../../filesystem/errors.ts";
import { OptionError } from "../../options/index.ts";
import type { S3Access, S3Credentials } from "./options.ts";
import { type ProfileSource, readProfile } from "./profile.ts";

type Provider = () => S3Credentials | Promise<S3Credentials>;

const EARLY_MILLISECONDS = 5 * 60_000;
/** A provider that gives the same short-lived keys again, or fails, is left alone this long while they still work. */
const PAUSE_MILLISECONDS = 10_000;
/** Each would have us call another server, or run a program. */
const INDIRECT = ["role_arn", "sso_session", "sso_start_url", "login_session", "credential_process"];

function checked(keys: Partial<S3Credentials> | undefined, origin: string): S3Credentials {
  const { accessKeyId, secretAccessKey, sessionToken, expiration } = keys ?? {};
  if (!accessKeyId || !secretAccessKey) {
    throw new OptionError(`The ${accessKeyId ? "secret access key" : "access key id"} is missing from ${origin}.`);
  }
  const parts = { "access key id": accessKeyId, "secret access key": secretAccessKey, "session token": sessionToken };
  for (const [part, value] of Object.entries(parts)) {
    if (value && (typeof value !== "string" || !/^[ -~]+$/.test(value))) {
      throw new OptionError(`The ${part} from ${origin} must be one line of ASCII text.`);
    }
  }
  return { accessKeyId, secretAccessKey, sessionToken, expiration };
}

function fromProfile(source: ProfileSource): S3Credentials {
  const profile = readProfile(source);
  const origin = `the AWS profile ${quote(source.name)}`;
  const accessKeyId = profile.get("aws_access_key_id");
  const secretAccessKey = profile.get("aws_secret_access_key");
  // With a role, the profile's own keys serve only to assume it.
  const indirect = INDIRECT.find((name) => profile.has(name) && (name === "role_arn" || !accessKeyId));
  if (indirect) {
    throw new OptionError(
      `Cannot use ${origin}, whose ${indirect} gets keys from elsewhere. Set the variables that "aws configure export-credentials --format env" prints, or give s3() a provider of the AWS SDK.`,
    );
  }
  if (!accessKeyId && !secretAccessKey) {
    throw new OptionError(
      `There are no S3 credentials. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put keys under [${source.name}] in ${source.credentials}. A public bucket takes the option anonymous.`,
    );
  }
  const sessionToken = profile.get("aws_session_token") ?? profile.get("aws_security_token");
  return checked({ accessKeyId, secretAccessKey, sessionToken }, origin);
}

function providerFor(
  { credentials, profile }: S3Access,
  source: ProfileSource,
  variables: NodeJS.ProcessEnv,
): Provider {
  if (typeof credentials === "function") return async () => checked(await credentials(), "the provider's result");
  const fixed = (keys: S3Credentials) => () => keys;
  if (credentials !== undefined) return fixed(checked(credentials, "the option credentials"));
  const keys = {
    accessKeyId: variables.AWS_ACCESS_KEY_ID?.trim(),
    secretAccessKey: variables.AWS_SECRET_ACCESS_KEY?.trim(),
    sessionToken: variables.AWS_SESSION_TOKEN?.trim(),
  };
  if (!profile && (keys.accessKeyId || keys.secretAccessKey)) {
    return fixed(checked(keys, "the variables AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"));
  }
  fromProfile(source);
  return () => fromProfile(source);
}

/** Holds the keys in use, and gets new ones when they expire or are refused. */
export class Keyring {
  readonly #provide: Provider;
  #keys: S3Credentials | undefined;
  #asking: Promise<S3Credentials> | undefined;
  #askedAt = 0;

  /** @throws OptionError if there are no keys, or only half of a pair. */
  constructor(access: S3Access, source: ProfileSource, variables: NodeJS.ProcessEnv) {
    this.#provide = providerFor(access, source, variables);
  }

  async current(): Promise<S3Credentials> {
    const keys = this.#keys;
    const left = keys?.expiration ? Number(new Date(keys.expiration)) - Date.now() : Number.POSITIVE_INFINITY;
    if (!keys || left <= 0) return this.#ask();
    if (left < EARLY_MILLISECONDS && Date.now() - this.#askedAt > PAUSE_MILLISECONDS) this.#ask().catch(() => {});
    return keys;
  }

  /** Whether there are now other keys than those that the server refused. */
  async replace(refused: S3Credentials): Promise<boolean> {
    const keys = this.#keys === refused ? await this.#ask() : await this.current();
    return (["accessKeyId", "secretAccessKey", "sessionToken"] as const).some((part) => keys[part] !== refused[part]);
  }

  #ask(): Promise<S3Credentials> {
    this.#askedAt = Date.now();
    this.#asking ??= (async () => this.#provide())()
      .then(
        (keys) => {
          this.#keys = keys;
          return keys;
        },
        (error: unknown) => {
          // A provider that has worked before probably will again.
          const cause = messageOf(error);
          throw errno(this.#keys ? "EAGAIN" : "EACCES", `The S3 credentials could not be had: ${cause}`);
        },
      )
      .finally(() => {
        this.#asking = undefined;
      });
    return this.#asking;
  }
}
