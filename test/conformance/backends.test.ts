import { memory } from "../../src/backends/memory/index.ts";
import { describeConformance } from "../support/conformance.ts";

describeConformance("memory", memory, { skips: ["released handles", "own count"] });
