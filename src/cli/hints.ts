// Advice that depends on how the command was typed.
import { shellWord } from "../mount/errors.ts";
import { givenDescriptor } from "../mount/flags.ts";
import { mountOptionLike } from "../options/index.ts";

/** npm and npx put the command on the PATH only for what they start, so not in the user's shell. */
export const COMMAND = process.env.npm_command === undefined ? "fusewire" : "npx fusewire";

/** Makes the commands that a message recommends ones that the user can type. */
export function withTypableCommands(message: string): string {
  return message
    .replace(/(?<=run: |[Rr]un ["`]|\. ")fusewire(?= (unmount|doctor|mount --help))/g, COMMAND)
    .replace("unmount with lazy or force", "unmount with --lazy or --force");
}

/** Commander's complaint, with better advice if its unknown flag is a mount option. */
export function withOptionHint(complaint: string): string {
  const [line, name = "", value = ""] = /^error: unknown option '--([\w-]+)(=.*)?'$/m.exec(complaint) ?? [];
  const option = mountOptionLike(name);
  return option ? `${line}\n(Did you mean -o ${option}${value}?)\n` : complaint;
}

/** A mountpoint such as /dev/fd/3 means nothing in another terminal. */
export const isDescriptor = (mountpoint: string) => givenDescriptor(mountpoint, {}) !== undefined;

export function howToUnmount(mountpoint: string): string {
  return isDescriptor(mountpoint) ? "unmount its directory." : `run: ${COMMAND} unmount ${shellWord(mountpoint)}`;
}
