import { nodeArgumentsFor } from "../../sys/node-arguments.ts";
import type { Setup } from "../remote/messages.ts";
import { processEndpoint } from "../remote/process-endpoint.ts";
import { RemoteServer } from "../remote/remote-server.ts";

/** Starts a supervisor in a process of its own. */
export async function loadKeeper(setup: Setup): Promise<RemoteServer & { restart(): Promise<void> }> {
  const keeper = await RemoteServer.load(
    processEndpoint("the supervisor", nodeArgumentsFor("./keeper-main", import.meta.url)),
    setup,
  );
  return Object.assign(keeper, { restart: async () => void (await keeper.ask({ name: "restart" })) });
}
