// Advice that depends on how the command was typed.
import { mountOptionLike } from "../server/load-backend.ts";

/** npm and npx put the command on the PATH only for what they start, so not in the user's shell. */
export const COMMAND = process.env.npm_command === undefined ? "fusewire" : "npx fusewire";

/** Makes the commands that a message recommends ones that the user can type. */
export function withTypableCommands(message: string): string {
  return message.replace(/(?<=run: |[Rr]un ["`]|\. ")fusewire(?= (unmount|doctor|mount --help))/g, COMMAND);
}

/** Commander's complaint, with better advice if its unknown flag is a mount option. */
export function withOptionHint(complaint: string): string {
  const [line, name = "", value = ""] = /^error: unknown option '--([\w-]+)(=.*)?'$/m.exec(complaint) ?? [];
  const option = mountOptionLike(name);
  return option ? `${line}\n(Did you mean -o ${option}${value}?)\n` : complaint;
}
