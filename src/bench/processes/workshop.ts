// A process that runs programs in one folder, and removes that when it ends. A stuck filesystem blocks only this one.
import { gather } from "../programs/catalog.ts";
import { Workshop } from "../programs/workshop.ts";
import type { WorkshopRole } from "./roles.ts";
import { endSignal, serve, stillWorking } from "./serve.ts";

let workshop: Workshop | undefined;

function opened(): Workshop {
  if (!workshop) throw new Error("the workshop has no folder");
  return workshop;
}

const role: WorkshopRole = {
  open(folder) {
    workshop = new Workshop(folder, endSignal, stillWorking);
  },
  gather: (names, tree) => gather(opened(), names, tree),
  rehearse: (program) => opened().rehearse(program),
  prepare: (program) => opened().prepare(program),
  evict: (program) => opened().evict(program),
  run: (program) => opened().run(program),
  effect: (program) => opened().effect(program),
  discard: (program) => opened().discard(program),
};

serve(role, async () => workshop?.clear());
