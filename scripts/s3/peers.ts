// The start of a command line for each of Debian's S3 clients, which then knows only a test server and its keys.
import { KEYS } from "./keys.ts";

export const peerCommands = {
  rclone: (endpoint: string) =>
    [
      "rclone",
      "--config=/dev/null",
      "--s3-provider=Ceph",
      `--s3-endpoint=${endpoint}`,
      `--s3-access-key-id=${KEYS.accessKeyId}`,
      `--s3-secret-access-key=${KEYS.secretAccessKey}`,
    ] as const,

  /** `passwords` is a private file with the line `ID:SECRET`. */
  s3fs: (endpoint: string, passwords: string) =>
    ["s3fs", "-f", "-o", `url=${endpoint},use_path_request_style,passwd_file=${passwords}`] as const,
};
