// Replaces a server that dies, while the mount stays.
import { nodeArgumentsFor } from "../../sys/runtime.ts";
import { processEndpoint, RemoteServer, type Setup } from "../remote/index.ts";

/** Starts a supervisor in a process of its own. */
export async function loadKeeper(setup: Setup): Promise<RemoteServer & { restart(): Promise<void> }> {
  const keeper = await RemoteServer.load(
    processEndpoint("the supervisor", nodeArgumentsFor("./keeper-main", import.meta.url)),
    setup,
  );
  return Object.assign(keeper, { restart: async () => void (await keeper.ask({ name: "restart" })) });
}
export { requireSupervisable } from "./requirements.ts";
export { Supervisor } from "./supervisor.ts";
