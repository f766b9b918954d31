import { parseOptionLists, splitOptions } from "./option-text.ts";
import { type MountOptions, OptionError, type Placement } from "./options.ts";

export type OptionKey = keyof (MountOptions & Placement);

/**
 * For a command that can honour only some of the mount options. The backend's own options pass.
 * @throws OptionError naming, as it was typed, the first option in the `-o` lists that is not usable.
 */
export function refuseUnusable(lists: readonly string[], isUsable: (key: OptionKey) => boolean, reason: string): void {
  for (const option of lists.flatMap(splitOptions)) {
    const { mount } = parseOptionLists([option.replace(/[\\,]/g, "\\$&")]);
    if ((Object.keys(mount) as OptionKey[]).every(isUsable)) continue;
    throw new OptionError(`The option ${option.split("=")[0]?.trim()} cannot be used here: ${reason}.`);
  }
}
