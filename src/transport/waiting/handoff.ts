import { closeSync, openSync, read } from "node:fs";
import { performance } from "node:perf_hooks";
import { currentCpu, timesPreempted } from "../../sys/process/scheduler.ts";

/** Requests in a row from one thread, each within `LONGEST_GAP` ms of the last reply, make it a lone busy client. */
const STREAK = 16;
const LONGEST_GAP = 0.5;
/** Replies between two checks that the client really runs here. */
const CHECK_EVERY = 8;
/** A write that takes this many milliseconds means that others want the CPU, or that the client has much to do. */
const STALL = 1.5;
/** The pause after a stall is a multiple of its length, which doubles with each stall and shrinks in good times. */
const LONGEST_PAUSE_FACTOR = 256;
const RECOVERY = 0.99;
const LONGEST_PAUSE = 2000;
const REFUSED_PAUSE = 100;

/** Counted from the end of the command name in /proc/PID/stat. */
const PROCESSOR_FIELD = 36;

/** A thread's short stays in the idle scheduling class. */
export interface IdleTurns {
  /** Moves to `cpu`, if one is given, and enters the class. Returns false where that would not be safe now. */
  enter(cpu: number | undefined): boolean;
  leave(): void;
}

/**
 * Takes turns with a lone client on one CPU. Waking another CPU can cost many times what a request does, but the
 * scheduler wakes a client wherever a CPU is free. A thread in the idle class counts as free, so the server joins the
 * client's CPU and writes each reply in that class: the client then runs at once, in the server's place. No handler
 * runs in the idle class.
 */
export class Handoff {
  readonly #turns: IdleTurns;
  #client = 0;
  #streak = 0;
  #gaveWayAt = 0;
  #repliedAt = 0;
  #pausedUntil = 0;
  #pauseFactor = 1;
  #untilCheck = CHECK_EVERY;
  #preemptions = 0;
  #destination: number | undefined;
  #clientCpu: number | undefined;
  /** Whether the next reply is to be handed off. */
  wanted = false;
  /** True while the client's CPU is being looked up, which needs the event loop. */
  searching = false;

  constructor(turns: IdleTurns) {
    this.#turns = turns;
  }

  /** A request has arrived. One that the kernel sends by itself has pid 0, and wakes nobody when it is answered. */
  received(pid: number, now: number, cpu: number | undefined, chosen: boolean): void {
    if (pid !== 0) {
      this.#streak =
        pid === this.#client && now - this.#repliedAt < LONGEST_GAP ? Math.min(this.#streak + 1, STREAK) : 0;
      this.#client = pid;
      this.#clientCpu = cpu;
    }
    this.wanted = chosen && pid !== 0 && this.#streak === STREAK && now >= this.#pausedUntil;
  }

  /** Call just before writing a reply. Pass the result to `replied` just after. */
  replying(): boolean {
    if (!this.wanted) return false;
    this.wanted = false;
    this.#gaveWayAt = performance.now();
    // The client sleeps until this reply, so its CPU is free to move to.
    const entered = this.#turns.enter(this.#destination);
    this.#destination = undefined;
    if (!entered) this.#pausedUntil = this.#gaveWayAt + REFUSED_PAUSE;
    return entered;
  }

  replied(handedOff: boolean, now: number): void {
    this.#repliedAt = now;
    if (!handedOff) return;
    this.#turns.leave();
    const turn = now - this.#gaveWayAt;
    if (turn > STALL) {
      this.#pausedUntil = now + Math.min(turn * (this.#pauseFactor - 1), LONGEST_PAUSE);
      this.#pauseFactor = Math.min(2 * this.#pauseFactor, LONGEST_PAUSE_FACTOR);
    } else if (--this.#untilCheck === 0) {
      this.#check();
    }
  }

  #check(): void {
    const preemptions = timesPreempted();
    const together = preemptions - this.#preemptions >= CHECK_EVERY / 2;
    this.#preemptions = preemptions;
    this.#untilCheck = CHECK_EVERY;
    if (together) {
      this.#pauseFactor = Math.max(this.#pauseFactor * RECOVERY, 1);
    } else if (this.#clientCpu !== undefined) {
      if (this.#clientCpu !== currentCpu()) this.#destination = this.#clientCpu;
    } else if (!this.searching) {
      this.searching = true;
      findCpuOf(this.#client, (cpu) => {
        this.searching = false;
        if (cpu !== currentCpu()) this.#destination = cpu;
      });
    }
  }
}

/** Reads on another thread: the file is locked while its process is in execve, which may be waiting for the server. */
function findCpuOf(tid: number, found: (cpu: number | undefined) => void): void {
  let fd: number;
  try {
    fd = openSync(`/proc/${tid}/task/${tid}/stat`, "r");
  } catch {
    found(undefined);
    return;
  }
  const text = Buffer.allocUnsafe(1024);
  read(fd, text, 0, text.length, 0, (error, length) => {
    closeSync(fd);
    const stat = error ? "" : text.toString("latin1", 0, length);
    const field = stat.slice(stat.lastIndexOf(")") + 2).split(" ")[PROCESSOR_FIELD];
    found(field === undefined ? undefined : Number(field));
  });
}
