// fusewire/s3: a bucket of Amazon S3, or of a server that imitates it, as a filesystem.
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { fromStore } from "../store/index.ts";
import { type S3Options, splitOptions } from "./options.ts";
import { s3Store } from "./store.ts";

export type { S3Credentials, S3Options } from "./options.ts";

/**
 * Serves the objects under `s3://BUCKET` or `s3://BUCKET/PREFIX`, through `fromStore`, whose options it takes too.
 * The variables and profile files are read now. The server is first called when mounting, which fails with the cause
 * if the keys, bucket, region or endpoint are wrong.
 * @throws OptionError for a wrong URL, option or profile, or if there are no credentials.
 */
export function s3(url: string, options: S3Options = {}): Filesystem {
  const [access, others] = splitOptions(options);
  return fromStore(s3Store(url, access, process.env), others);
}
