import { quote } from "../../protocol/names.ts";
import { remount } from "../mount/remount.ts";
import { findFuseMount } from "../mount/unmount.ts";
import { isRemountable, OptionError, parseOptionLists, splitOptions } from "../options/index.ts";

export async function remountCommand(directory: string, lists: readonly string[]): Promise<void> {
  const fixed = lists.flatMap(splitOptions).find((option) => !isRemountable(option));
  if (fixed !== undefined) {
    throw new OptionError(
      `A remount changes flags such as ro, rw and noexec, not ${quote(fixed)}. Mount again for that.`,
    );
  }
  await remount(await findFuseMount(directory, "remount"), parseOptionLists(lists).mount);
}
