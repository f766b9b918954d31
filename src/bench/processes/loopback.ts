// A process that holds a backend, its dispatcher and the client, with no kernel between them.

import { parseOptionLists } from "../../options/index.ts";
import { loadBackend } from "../../server/index.ts";
import { connectOverLoopback } from "../loopback/index.ts";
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
  const loopback = await connectOverLoopback(await loadBackend(backend, parsed.backend), parsed.mount);
  return { ...loopback, stage: new Stage(loopback.files, endSignal, stillWorking) };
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
  prepare: (_, load) => connected().stage.prepare(load),
  ...clientRole(() => connected().driver, endSignal),
};

serve(role, async () => {
  const left = await connection?.stage.clear();
  await connection?.dispatcher.close();
  return left;
});
