// A copy of `memory` is not exclusive, so the kernel asks it as often as it asks libfuse's server.
import { type Filesystem, memory } from "fusewire";

export default (): Filesystem => ({ ...memory() });
