// A process that makes the timed system calls.
import { SystemDriver } from "../system-driver.ts";
import { clientRole } from "./roles.ts";
import { endSignal, serve } from "./serve.ts";

serve(clientRole((root) => new SystemDriver(root), endSignal));
