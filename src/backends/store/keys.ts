// Which keys a path can name.

export const LONGEST_NAME = 255;
/** PATH_MAX, less the leading slash and the final NUL. It also bounds the depth of the tree. */
export const LONGEST_KEY = 4094;

export const isMarker = (key: string) => key.endsWith("/");

/** The prefix of the directory that holds a key, be it a file's or a directory's. */
export const parentOf = (key: string) => key.slice(0, key.lastIndexOf("/", key.length - 2) + 1);

/** The names on the way to a key. */
export const namesIn = (key: string) => (key === "" ? [] : (isMarker(key) ? key.slice(0, -1) : key).split("/"));

/** Why no file can have this name, or undefined if one can. */
export function faultOfName(name: string): string | undefined {
  if (name === "") return "has an empty name in it";
  if (name === "." || name === "..") return `has the name "${name}" in it`;
  if (name.includes("\0") || !name.isWellFormed()) return "has a character that no name can have";
  return Buffer.byteLength(name) > LONGEST_NAME ? `has a name of more than ${LONGEST_NAME} bytes` : undefined;
}
