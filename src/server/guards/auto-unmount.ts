// fusermount3 has an auto_unmount of its own, but it serves only mounts that it made, and 3.14's leaves an ordinary
// user's mount behind unless allow_other is set.
import { spawn } from "node:child_process";
import type { MountinfoLine } from "../../mount/mountinfo.ts";
import { letGoOf, nodeArgumentsFor } from "../../sys/runtime.ts";

/** Starts auto-unmount-main.ts for a mount. Returns the function that stops it. */
export function startAutoUnmount({ id, device }: MountinfoLine): () => void {
  // Detached, so that a signal to the whole process group spares it.
  const child = spawn(
    process.execPath,
    [...nodeArgumentsFor("./auto-unmount-main", import.meta.url), `${id}`, device],
    {
      stdio: ["pipe", "ignore", "ignore"],
      cwd: "/",
      env: { PATH: process.env.PATH, TMPDIR: process.env.TMPDIR },
      detached: true,
    },
  );
  child.on("error", (error) => process.emitWarning(`fusewire could not start auto_unmount: ${error.message}`));
  letGoOf(child);
  return () => child.kill("SIGKILL");
}
