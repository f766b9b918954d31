// The supervisor of a program that mounts through the library. As a process of its own, it can restart the server while
// that program waits on the mount.
import { hostInThisProcess } from "../remote/index.ts";
import { Supervisor } from "./supervisor.ts";

process.title = "fusewire-supervisor";

hostInThisProcess(async (setup) => {
  const supervisor = await Supervisor.load(setup);
  return {
    notify: supervisor.notify,
    start: ([device = -1], onEnd) => supervisor.start(device, onEnd),
    stats: () => supervisor.stats(),
    restart: () => supervisor.restart(),
    disconnect: () => supervisor.disconnect(),
    finish: () => supervisor.finish(),
  };
});
