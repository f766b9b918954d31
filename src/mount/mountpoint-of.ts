import { pollsAsError } from "../sys/descriptors.ts";
import { connectionDevice, readMountinfo, topMountAt } from "./mountinfo.ts";

/** Where a connection is mounted now, which may be in another place than at first. */
export function mountpointOf(device: number): string {
  const table = readMountinfo();
  // The device goes on showing the number of a connection that has ended, which the next mount of any kind is given.
  if (pollsAsError(device)) throw new Error("the connection has ended");
  const connection = connectionDevice(device);
  if (connection === undefined) throw new Error("finding the mount needs Linux 6.16");
  const ours = table.find((line) => line.device === connection && topMountAt(line.target, table) === line);
  if (!ours) throw new Error("the mount is on no directory that the server can reach");
  return ours.target;
}
