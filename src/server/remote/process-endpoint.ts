import { spawn } from "node:child_process";
import { closeSync } from "node:fs";
import { socketPair } from "../../sys/descriptors.ts";
import { sendDescriptor } from "../../sys/packets.ts";
import type { Endpoint, Exit } from "./remote-server.ts";

/** Starts a Node process to serve in, which runs `hostInThisProcess`. */
export function processEndpoint(name: string, nodeArguments: readonly string[], cwd?: string): Endpoint {
  const [ours, theirs] = socketPair();
  const child = spawn(process.execPath, nodeArguments, {
    stdio: ["ignore", "inherit", "inherit", theirs, "ipc"],
    serialization: "advanced",
    cwd,
  });
  closeSync(theirs);
  const exited = new Promise<Exit>((resolve) => {
    // Any other error is a message that could not be sent, to a process that is about to be reported.
    child.on("error", (cause) => child.pid === undefined && resolve({ cause }));
    child.on("exit", (status, signal) => {
      const cause = new Error(`${name} ${signal ? `was killed by ${signal}` : `exited with status ${status}`}`);
      // Its last messages may still be on their way.
      if (child.connected) setImmediate(resolve, { cause, signal });
      else resolve({ cause, signal });
    });
  });
  let open = true;
  exited.then(() => {
    open = false;
    closeSync(ours);
  });
  return {
    name,
    exited,
    listen: (listener) => void child.on("message", listener),
    post: (message) => void child.send(message),
    kill: () => void child.kill("SIGKILL"),

    share(descriptors) {
      if (open) for (const fd of descriptors) sendDescriptor(ours, fd);
      return [...descriptors];
    },
  };
}
