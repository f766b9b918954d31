// Mounts of a test's bucket, and the other clients that look at it.
import { writeFileSync } from "node:fs";
import { vi } from "vitest";
import { KEYS } from "../../scripts/s3/keys.ts";
import { peerCommands } from "../../scripts/s3/peers.ts";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { CLI, start, succeed } from "../support/processes.ts";
import { ENV } from "./support.ts";

/** Serves the bucket through its proxy until the test ends. `stop` unmounts, and resolves as the server's `exited`. */
export async function mountBucket(bucket, options = "", { prefix = "", flags = [], env = {} } = {}) {
  const [mnt, TMPDIR] = [scratchDirectory(), scratchDirectory()];
  const words = ["mount", `${bucket.url}/${prefix}`, mnt, "-o", `endpoint=${bucket.proxy.endpoint},${options}`];
  const server = start(process.execPath, [...CLI, ...words, ...flags], { env: { ...ENV, TMPDIR, ...env } });
  await server.printed("Mounted");
  return { ...server, mnt, stop: () => server.child.kill("SIGTERM") && server.exited };
}

/** In the arguments, `:s3:BUCKET` names a bucket. */
export function rclone(bucket, ...args) {
  const [command, ...flags] = peerCommands.rclone(bucket.direct.endpoint);
  return succeed(command, [...flags, ...args], { env: ENV });
}

export async function mountS3fs(bucket) {
  const [mnt, passwords] = [scratchDirectory(), `${scratchDirectory()}/passwords`];
  writeFileSync(passwords, `${KEYS.accessKeyId}:${KEYS.secretAccessKey}\n`, { mode: 0o600 });
  const [command, ...flags] = peerCommands.s3fs(bucket.direct.endpoint, passwords);
  start(command, [...flags, bucket.name, mnt], { env: ENV });
  await vi.waitUntil(() => mountsUnder(mnt).length > 0, 20_000);
  return mnt;
}
