// The suite. Node takes seconds to start under the emulator, so this one process serves nearly every mount.
import { release } from "node:os";
import { caching } from "./caching.ts";
import { fallbacks } from "./fallbacks.ts";
import { mounting } from "./mounting.ts";
import { rights } from "./rights.ts";
import { Scene } from "./scene.ts";

const only = process.argv[2] ?? "";
const chosen = Object.entries({ mounting, rights, caching, fallbacks })
  .flatMap(([part, cases]) => Object.entries(cases).map(([name, body]) => ({ name: `${part}: ${name}`, body })))
  .filter(({ name }) => name.includes(only));

console.log(`Linux ${release()}, Node ${process.version}`);
let passed = 0;
for (const { name, body } of chosen) {
  try {
    await Scene.play(body);
    console.log(`ok      ${name}`);
    passed++;
  } catch (error) {
    console.log(`FAILED  ${name}\n${error instanceof Error ? error.message : error}`);
  }
}
console.log(`${passed} of ${chosen.length} cases passed`);
process.exit(passed > 0 && passed === chosen.length ? 0 : 1);
