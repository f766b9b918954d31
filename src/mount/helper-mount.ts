import { closeSync } from "node:fs";
import { printable } from "../../protocol/names.ts";
import { escapeOption, type KernelOptions } from "../options/index.ts";
import { prepareForServing, socketPair } from "../sys/descriptors.ts";
import { receiveDescriptor } from "../sys/packets.ts";
import type { Connected } from "./attachment.ts";
import { DEFAULT_NAME, driverOptions, flagNames, mountFlags } from "./flags.ts";
import { helperError, runHelper } from "./helper.ts";
import { topMountAt } from "./mountinfo.ts";

function optionList(options: KernelOptions): string {
  return [
    ...flagNames(mountFlags(options)),
    ...(options.dev ? ["dev"] : []),
    ...(options.suid ? ["suid"] : []),
    ...driverOptions(options),
    `fsname=${escapeOption(options.fsname ?? DEFAULT_NAME)}`,
    `subtype=${escapeOption(options.subtype ?? DEFAULT_NAME)}`,
  ].join(",");
}

/** Has fusermount3 mount, and takes the device from it. */
export async function mountWithHelper(target: string, options: KernelOptions): Promise<Connected> {
  const failing = `Cannot mount on ${target}`;
  const [ours, theirs] = socketPair();
  try {
    const running = runHelper(["-o", optionList(options), "--", target], failing, theirs);
    closeSync(theirs);
    // The descriptor waits in the socket, so no thread has to wait for it.
    const { said } = await running;
    const fd = await receiveDescriptor(ours);
    if (fd === undefined) throw helperError(failing, said || "fusermount3 sent no descriptor");
    prepareForServing(fd);
    if (said) process.emitWarning(printable(said));
    return { fd, mount: topMountAt(target) };
  } finally {
    closeSync(ours);
  }
}
