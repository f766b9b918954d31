// Opens a node's regular file on a caller's behalf.
import { ACCESS_MODE_MASK, OpenFlag } from "../../../protocol/open-flags.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { check } from "../../sys/descriptors.ts";
import { HostFile, hostFlags } from "../host/file.ts";
import { reopen } from "../host/names.ts";
import { openForCaller } from "../host/opening.ts";
import { openDespiteMode } from "./deputy/own-files.ts";
import type { Node } from "./node.ts";
import type { Stack } from "./stack.ts";

/** A lower file is opened only to read, whatever the flags say, and its access time is left alone. */
export function openHostFile(stack: Stack, node: Node, caller: Caller, wanted: number): HostFile {
  const { host } = stack;
  const flags = node.isUpper ? wanted : (wanted & ~ACCESS_MODE_MASK) | OpenFlag.O_NOATIME;
  return stack.reach(node, caller, (held) => {
    const volume = host.volumeOf(node.layers[0].root, node.identity.volume, held);
    const direct = () => openForCaller(host, volume, held, { flags, caller });
    return openDespiteMode(held, hostFlags(flags), direct, (fd) => new HostFile(fd));
  });
}

/** An O_PATH descriptor, which takes no rights. */
export function holdHostFile(stack: Stack, node: Node, caller: Caller): HostFile {
  return new HostFile(stack.reach(node, caller, (held) => check(reopen(held, OpenFlag.O_PATH), "open")));
}
