import { closeSync } from "node:fs";
import { NO_STATS } from "../../dispatch/observers/index.ts";
import { closeOnExec } from "../../sys/descriptors.ts";
import { receiveDescriptor } from "../../sys/packets.ts";
import { leaveTerminal } from "../../sys/process/terminal.ts";
import { Host, type Hosted, type Tell } from "./host.ts";
import type { Setup, ToServer } from "./messages.ts";

/** The socket on which descriptors arrive. */
const MAILBOX = 3;
const STATS_MILLISECONDS = 250;
/** The figures are sent only when one of these has changed. */
const COUNTS = ["requests", "errors", "pending", "inodes", "handles"] as const;
/** How long the filesystem has to finish once its owner is gone. */
const ORPHAN_MILLISECONDS = 5000;

export const tell: Tell = (message) =>
  void (process.connected && process.send?.(message, undefined, undefined, () => {}));

/** Serves as the process that started this one commands, and no longer than that process lives. */
export function hostInThisProcess(load: (setup: Setup) => Promise<Hosted>): void {
  const host = new Host(tell, load);
  const received: number[] = [];
  const takeDevice = () => received.splice(0).slice(0, 1);
  let told = NO_STATS;
  closeOnExec(MAILBOX);
  // Ctrl-C is to reach only the owner, which then ends this process in good order.
  leaveTerminal();

  function tellStats(): void {
    const stats = host.stats();
    if (!stats || COUNTS.every((count) => stats[count] === told[count])) return;
    told = stats;
    tell({ kind: "stats", stats });
  }

  process.on("message", async (message: ToServer) => {
    if (message.name === "finish" || message.name === "retire") tellStats();
    if (message.name !== "start") {
      await host.receive(message);
    } else {
      for (const _ of message.descriptors) received.push((await receiveDescriptor(MAILBOX)) ?? -1);
      await host.receive({ ...message, descriptors: [...received] });
    }
    // Holding the device would keep programs waiting on a mount that nobody serves.
    if (message.name === "disconnect") for (const fd of takeDevice()) closeSync(fd);
  });

  process.on("disconnect", async () => {
    setTimeout(() => process.exit(), ORPHAN_MILLISECONDS);
    host.obey({ name: "disconnect" });
    const lettingGo = takeDevice().map((fd) => host.orphaned(fd).then(() => closeSync(fd)));
    await Promise.all([...lettingGo, host.obey({ name: "finish" })]);
    process.exit();
  });

  setInterval(tellStats, STATS_MILLISECONDS).unref();
}
