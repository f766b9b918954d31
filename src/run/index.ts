import { startDeputy } from "../backends/overlay/deputy/deputy.ts";
import { isModule } from "../server/index.ts";
import { setInherited } from "../sys/descriptors.ts";
import { requireLinux } from "../sys/native.ts";
import { dieOf, killAndReap } from "../sys/process/lifetime.ts";
import { startedWith } from "../sys/strings.ts";
import { optionsOf, type Plan } from "./plan.ts";
import { supervise } from "./supervise.ts";
import { enterUserNamespaceIfNeeded, type IdMaps } from "./unshare.ts";

/** Starts a deputy if the backend may be an overlay. Returns the flags that tell of it after an exec. */
function leaveDeputy({ backend }: Plan, flag: string): string[] {
  if (backend !== "overlay" && !isModule(backend)) return [];
  const { pid, socket } = startDeputy([]);
  if (pid === undefined) return [];
  setInherited(socket, true);
  return [`${flag}=${pid}:${socket}`];
}

/**
 * Carries out `fusewire run`, and ends this process as the command ended. To get into a user namespace it starts
 * again, with the `own` flags after the word `run`.
 */
export async function runCommand(plan: Plan, maps: IdMaps, own: { again: string; deputy: string }): Promise<never> {
  requireLinux();
  optionsOf(plan);
  if (!plan.inUserNamespace) {
    const afterRun = process.argv.indexOf("run", 2) + 1 - process.argv.length;
    enterUserNamespaceIfNeeded(maps, () =>
      startedWith("cmdline")
        .toSpliced(afterRun, 0, own.again, ...leaveDeputy(plan, own.deputy))
        .with(0, process.execPath),
    );
  }
  const { deputy } = plan;
  if (deputy) setInherited(deputy.socket, false);
  const end = await supervise(plan).finally(() => deputy && killAndReap(deputy.pid));
  return "signal" in end ? dieOf(end.signal) : process.exit(end.status);
}
