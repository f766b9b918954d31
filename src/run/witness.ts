import { closeSync, readFileSync } from "node:fs";
import { socketPair } from "../sys/descriptors.ts";
import { killAndReap, spawnChild } from "../sys/process/lifetime.ts";

const bitOf = (signal: number) => 1n << BigInt(signal - 1);

/**
 * Tells a signal that went to our whole process group, as Ctrl-C does, from one that came to us alone. Node does not
 * say who sent a signal, so an idle `cat` stays in the group with every signal blocked, and we look at what it holds.
 */
export class GroupWitness {
  /** We keep both ends, so that `cat` waits for as long as we live. */
  readonly #input = socketPair();
  #pid = this.#start();
  #unclaimed = 0n;

  /** Each signal to the group is told once. */
  saw(signal: number): boolean {
    const held = this.#held();
    if (held !== 0n) {
      // A blocked signal stays for good, so the next one needs a new witness.
      const spent = this.#pid;
      this.#pid = this.#start();
      killAndReap(spent);
    }
    const bit = bitOf(signal);
    const seen = this.#unclaimed | held;
    this.#unclaimed = seen & ~bit;
    return (seen & bit) !== 0n;
  }

  /** Whether a signal has gone to the group since `saw` was last asked. */
  holds(signal: number): boolean {
    return (this.#held() & bitOf(signal)) !== 0n;
  }

  stop(): void {
    if (this.#pid > 0) killAndReap(this.#pid);
    this.#pid = -1;
    for (const fd of this.#input) closeSync(fd);
  }

  #start(): number {
    return spawnChild(["cat"], { stdin: this.#input[0], blockSignals: true });
  }

  #held(): bigint {
    if (this.#pid < 0) return 0n;
    const status = readFileSync(`/proc/${this.#pid}/status`, "latin1");
    return BigInt(`0x${/^ShdPnd:\s*(\w+)/m.exec(status)?.[1] ?? 0}`);
  }
}
