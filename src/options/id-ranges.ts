/** The texts of a user namespace's uid_map and gid_map. */
export interface IdMaps {
  readonly uid: string;
  readonly gid: string;
}

/** The kernel's limit. */
const MOST_RANGES = 340;

/** Reads ranges such as `u:0:1000:1 g:0:100:1`. Undefined unless they are well formed and map both kinds of id. */
export function parseIdRanges(text: string): IdMaps | undefined {
  const ranges = text.trim().split(/ +/, MOST_RANGES + 1);
  if (ranges.length > MOST_RANGES) return undefined;
  const maps = { uid: "", gid: "" };
  for (const range of ranges) {
    const [, kind = "b", numbers] = /^(?:([ugb]):)?(\d{1,10}:\d{1,10}:\d{1,10})$/.exec(range) ?? [];
    if (numbers === undefined) return undefined;
    const line = `${numbers.replaceAll(":", " ")}\n`;
    if (kind !== "g") maps.uid += line;
    if (kind !== "u") maps.gid += line;
  }
  return maps.uid && maps.gid ? maps : undefined;
}
