// Fuzzes in a process of its own, where an endless loop can be timed out, and prints the counts.
//
//   tsx main.ts FIRST_SEED SECONDS
import { fuzzSession, noCounts, TEMPERS } from "./session.ts";

const [first = 1, seconds = 1] = process.argv.slice(2).map(Number);
const counts = noCounts();
const deadline = performance.now() + seconds * 1000;
let seed = first;
process.on(
  "exit",
  (status) => status === 0 || console.error(`To repeat this: npm run soak -- --only fuzz --seed ${seed}`),
);
do {
  for (const temper of TEMPERS) await fuzzSession(seed, temper, counts);
  seed++;
} while (performance.now() < deadline);
console.log(JSON.stringify({ ...counts, seeds: seed - first }));
