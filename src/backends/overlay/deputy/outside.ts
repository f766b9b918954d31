// Only a process outside the user namespace can give a copy a group or an ACL whose ids have no mapping inside.
import { Deputy } from "./deputy.ts";

let outside: Deputy | undefined;

/** `socket` leads to a deputy that was started before this namespace was entered. */
export function useOutsideDeputy(socket: number): void {
  outside = new Deputy(socket);
}

/** Each returns whether it was done. */
export const copyGroupOutside = (from: number, to: number) =>
  outside?.ask({ call: "copyGroup" }, from, to)?.result === 0;
export const copyXattrOutside = (from: number, to: number, name: string) =>
  outside?.ask({ call: "copyXattr", name }, from, to)?.result === 0;
