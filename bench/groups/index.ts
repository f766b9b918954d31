// Every group, in the order of docs/performance.md.
import type { Group } from "../group.ts";
import { changes } from "./changes.ts";
import { options } from "./options.ts";
import { programs } from "./programs.ts";
import { device, uring, waiting } from "./requests.ts";
import { scaling } from "./scaling.ts";
import { store } from "./store.ts";

export const GROUPS: Readonly<Record<string, Group>> = {
  programs,
  scaling,
  device,
  uring,
  waiting,
  options,
  changes,
  store,
};
