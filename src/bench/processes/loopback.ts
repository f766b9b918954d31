// A process that holds a backend, its dispatcher and the client, with no kernel between them.
import { Dispatcher } from "../../dispatch/dispatcher.ts";
import { loadBackend } from "../../server/load-backend.ts";
import { parseOptionLists } from "../../server/option-text.ts";
import { Peer } from "../../testing/peer.ts";
import { LoopbackDriver } from "../loopback/driver.ts";
import { LoopbackFiles } from "../loopback/files.ts";
import { Wire } from "../loopback/wire.ts";
import { Stage } from "../stage.ts";
import {
  type BackendSpec,
  type ClientRole,
  clientRole,
  cpuSeconds,
  type KeeperRole,
  type ServerRole,
} from "./roles.ts";
import { endSignal, serve, stillWorking } from "./serve.ts";

async function connect({ backend, options }: BackendSpec) {
  const parsed = parseOptionLists(options);
  const dispatcher = new Dispatcher(await loadBackend(backend, parsed.backend), parsed.mount);
  const peer = new Peer(dispatcher);
  await Promise.all([peer.init(), dispatcher.ready]);
  const files = new LoopbackFiles(peer, parsed.mount.readOnly ?? false);
  const wire = new Wire(dispatcher, peer.dialect);
  const driver = new LoopbackDriver(wire, files, dispatcher.session.settings.maxWrite);
  return { dispatcher, wire, driver, stage: new Stage(files, endSignal, stillWorking) };
}

let connection: Awaited<ReturnType<typeof connect>> | undefined;

function connected() {
  if (!connection) throw new Error("the backend has not started");
  return connection;
}

const role: ServerRole & KeeperRole & ClientRole = {
  async start(spec) {
    connection = await connect(spec);
  },
  usage: () => ({ cpuSeconds: cpuSeconds(), requests: connected().wire.counts }),
  prepare: (_, workload, clients) => connected().stage.prepare(workload, clients),
  ...clientRole(() => connected().driver, endSignal),
};

serve(role, async () => {
  const left = await connection?.stage.clear();
  await connection?.dispatcher.close();
  return left;
});
