import { readFileSync } from "node:fs";
import { readMountinfo, topMountAt } from "../mount/mountinfo.ts";

/** Where a connection is mounted now, which may be in another place than at first. */
export function mountpointOf(device: number): string {
  const connection = /^fuse_connection:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${device}`, "latin1"))?.[1];
  if (connection === undefined) throw new Error("finding the mount needs Linux 6.16");
  const table = readMountinfo();
  const ours = table.find((line) => line.device === `0:${connection}` && topMountAt(line.target, table) === line);
  if (!ours) throw new Error("the mount is on no directory that the server can reach");
  return ours.target;
}
