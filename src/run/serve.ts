// The server's process. It serves until its channel closes, which a killed supervisor's does too.
import { useOutsideDeputy } from "../backends/overlay/deputy/deputy.ts";
import { loadBackend, type Mounted, mount } from "../server/index.ts";
import { prepareToUnmount } from "../sys/mounts/mount.ts";
import { enterMountNamespace } from "../sys/mounts/namespaces.ts";
import { Channel } from "./channel.ts";
import { Enclosure } from "./enclosure.ts";
import { type Made, mayEscape, optionsOf, type Plan } from "./plan.ts";

const CHANNEL = 3;
const DEVICE = 4;
const SUPERVISORS_NAMESPACE = 5;
const DEPUTY = 6;

// Node makes a pipe non-blocking at its first use, for the command too, which undoes that just before it starts.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

const supervisor = new Channel(CHANNEL);
let plan: Plan | undefined;
let enclosure: Enclosure | undefined;
let mounted: Mounted | undefined;
// Until it is serving there is nothing to save, and a backend that never finishes starting must not keep us here.
void supervisor.closed.then(() => mounted ?? leave());

function leave(): never {
  if (enclosure && plan && mayEscape(plan)) {
    prepareToUnmount();
    enterMountNamespace(SUPERVISORS_NAMESPACE);
    enclosure.withdraw();
  }
  process.exit(0);
}

try {
  plan = await supervisor.receive<Plan>();
  const options = optionsOf(plan);
  if (plan.deputy) useOutsideDeputy(DEPUTY);
  const filesystem = await loadBackend(plan.backend, options.backend);
  enclosure = new Enclosure(await supervisor.exchange<Made>("loaded"), mayEscape(plan));
  mounted = await mount(filesystem, `/dev/fd/${DEVICE}`, {
    // This process is outside the namespace, so it cannot freeze on its own mount.
    watchdog: false,
    ...options.mount,
    propagation: undefined,
    autoUnmount: false,
  });
  await supervisor.exchange("serving");
} catch (error) {
  await supervisor.fail(error);
}

// Processes go first, so that they can save their files, and never see the directory that the mount covered.
if (mounted) await enclosure?.endProcesses();
await mounted?.unmount({ force: true });
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))));
leave();
