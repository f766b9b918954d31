/** A script that fails unless files keep their modes on the way from the directory $2 into the mount $1. */
export const KEEPS_MODES = `cd "$2"; echo a > c; echo a > m; chmod 654 c m; cp -p c "$1"; cp -p c "$1/s"; mv m "$1"; cd "$1"
  sed -i s/a/b/ s; diff <(stat --cached=never -c %a c m s) <(yes 654 | head -3)`;
