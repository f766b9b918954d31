// Sends the steps. One waits for exactly those that were answered, in the recording, before it arrived.

import { performance } from "node:perf_hooks";
import { setImmediate } from "node:timers/promises";
import { Opcode } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import type { Translator } from "./dialects.ts";
import { errorText } from "./judge.ts";
import type { Settings } from "./options.ts";
import { playOf } from "./players/index.ts";
import { Needless, type ReplayResult } from "./result.ts";
import type { Schedule } from "./schedule.ts";
import type { Play, Stage } from "./stage.ts";
import type { Step } from "./step.ts";
import { errorOf, type Id } from "./wire.ts";

/** A request that takes longer may be waiting for one whose recorded reply came later. */
const STALL_MILLISECONDS = 20;
/** How long an interrupt that the recorded server ignored is kept from the backend. */
const IGNORED_INTERRUPT_MILLISECONDS = 200;
/** How long the requests that the trace never answers are given. */
const UNANSWERED_MILLISECONDS = 500;
const MAX_READ_AHEAD_BYTES = 64 * 2 ** 20;
/** What a step takes besides its messages. */
const STEP_BYTES = 512;
const STEPS_BETWEEN_TURNS = 4096;

/** A step that waits for the backend. */
interface Flight {
  readonly step: Step;
  readonly play: Play;
  /** When its interrupt is due, on the clock of `performance.now`. */
  interruptAt: number;
  interrupted: boolean;
}

const weightOf = ({ request, reply }: Step) => STEP_BYTES + request.length + (reply?.length ?? 0);

export class Runner {
  stopped: ReplayResult["stopped"];
  readonly #stage: Stage;
  readonly #schedule: Schedule;
  readonly #translator: Translator;
  readonly #settings: Settings;
  readonly #flights = new Map<Id, Flight>();
  #lateReplies: [Id, Buffer][] = [];
  /** Steps read ahead during a stall, and not yet due. */
  #backlog: Step[] = [];
  #wake: () => void = () => {};
  /** When the recording began, on the clock of `performance.now`. */
  #origin = 0;

  constructor(stage: Stage, schedule: Schedule, translator: Translator, settings: Settings) {
    this.#stage = stage;
    this.#schedule = schedule;
    this.#translator = translator;
    this.#settings = settings;
    stage.live.onLateReply = (unique, reply) => {
      this.#lateReplies.push([unique, reply]);
      this.#wake();
    };
  }

  async run(first: Step | undefined): Promise<void> {
    const ticker = setInterval(() => this.#wake(), STALL_MILLISECONDS);
    try {
      this.#origin = performance.now() - (first?.time ?? 0) / 1e6;
      let count = 0;
      for (let step = first; step && !this.stopped; step = this.#backlog.shift() ?? this.#schedule.next()) {
        if (this.#settings.paced) await this.#waitUntil(this.#origin + step.time / 1e6);
        if (this.#flights.size > 0) await this.#waitForThoseBefore(step.arrived);
        if (!this.stopped) this.#start(step);
        // Timers and promises that the backend left behind must get their turn.
        if (++count % STEPS_BETWEEN_TURNS === 0) await setImmediate();
      }
      await this.#waitForThoseBefore(Number.MAX_VALUE);
      await this.#leaveUnanswered();
    } finally {
      clearInterval(ticker);
    }
  }

  #start(step: Step): void {
    const { tally } = this.#stage;
    tally.requests += step.interruptedAt === undefined ? 1 : 2;
    const play = playOf(this.#stage, this.#translator, step);
    if (!play || this.#advance(step, play, undefined)) this.#finish(step, false);
    else this.#flights.set(step.unique, { step, play, interruptAt: this.#interruptTime(step), interrupted: false });
  }

  /** Returns whether the step is done, and not waiting for a reply. */
  #advance(step: Step, play: Play, firstReply: Buffer | undefined): boolean {
    const { live, tally } = this.#stage;
    let reply = firstReply;
    do {
      const { done, value: request } = play.next(reply as Buffer);
      if (done) return true;
      if (request === step.request) step.sent = true;
      else tally.added++;
      reply = live.send(request, step);
    } while (reply);
    return false;
  }

  #finish(step: Step, interrupted: boolean): void {
    const { tally, judge } = this.#stage;
    if (step.sent) tally.sent++;
    if (interrupted) tally.sent++;
    else if (step.interruptedAt !== undefined) tally.notSent.add("INTERRUPT", Needless.notWaiting);
    if (judge.findings.length >= this.#settings.maxDifferences) this.stopped ??= "maxDifferences";
  }

  #interruptTime({ interruptedAt, reply, writes }: Step): number {
    if (interruptedAt === undefined || writes) return Infinity;
    if (this.#settings.paced) return this.#origin + interruptedAt / 1e6;
    return reply && errorOf(reply) !== Errno.EINTR ? performance.now() + IGNORED_INTERRUPT_MILLISECONDS : 0;
  }

  /** Takes the replies that have come, or else waits for one, or for a tick. */
  async #turn(): Promise<void> {
    if (this.#lateReplies.length === 0 && !(await this.#interruptDue())) {
      if (this.#lateReplies.length === 0) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
    }
    const replies = this.#lateReplies;
    this.#lateReplies = [];
    for (const [unique, reply] of replies) {
      const flight = this.#flights.get(unique);
      if (!flight || !this.#advance(flight.step, flight.play, reply)) continue;
      this.#flights.delete(unique);
      this.#finish(flight.step, flight.interrupted);
    }
  }

  async #interruptDue(): Promise<boolean> {
    for (const flight of this.#flights.values()) {
      if (flight.interruptAt === Infinity || flight.interruptAt > performance.now()) continue;
      // The handler gets a turn of the event loop to start waiting, as it would have under a mount.
      await setImmediate();
      if (this.#lateReplies.length > 0) return true;
      flight.interruptAt = Infinity;
      flight.interrupted = true;
      this.#stage.live.interrupt(flight.step.unique);
      return true;
    }
    return false;
  }

  async #waitUntil(time: number): Promise<void> {
    for (let left = time - performance.now(); left > 0; left = time - performance.now()) {
      const timer = setTimeout(() => this.#wake(), Math.min(left, STALL_MILLISECONDS));
      await this.#turn();
      clearTimeout(timer);
    }
  }

  /** The waiting step that was answered first in the recording, if that was before `place`. */
  #blocker(place: number): Step | undefined {
    let first: Step | undefined;
    for (const { step } of this.#flights.values()) if (step.answered < (first?.answered ?? place)) first = step;
    return first;
  }

  async #waitForThoseBefore(place: number): Promise<void> {
    let watched: Step | undefined;
    let since = 0;
    for (let blocker = this.#blocker(place); blocker && !this.stopped; blocker = this.#blocker(place)) {
      const now = performance.now();
      if (blocker !== watched) [watched, since] = [blocker, now];
      if (now - since > this.#settings.timeout * 1000) return this.#timeOut(blocker);
      if (now - since >= STALL_MILLISECONDS) this.#startConcurrentWith(blocker);
      await this.#turn();
    }
  }

  /** Reads ahead for the requests that the recorded server had in hand when it answered the blocker. */
  #startConcurrentWith({ answered }: Step): void {
    let weight = this.#backlog.reduce((sum, step) => sum + weightOf(step), 0);
    while (weight < MAX_READ_AHEAD_BYTES && this.#schedule.hasRequestBefore(answered)) {
      // In batches, since the question is slow when many requests wait.
      for (let count = 0; count < 16; count++) {
        const step = this.#schedule.next();
        if (!step) break;
        this.#backlog.push(step);
        weight += weightOf(step);
      }
    }
    const due = this.#backlog.filter(({ arrived }) => arrived < answered);
    this.#backlog = this.#backlog.filter(({ arrived }) => arrived >= answered);
    for (const step of due) this.#start(step);
  }

  #timeOut({ arrived: index, name: operation, reply }: Step): void {
    const expected = reply ? errorText(errorOf(reply)) : "a reply";
    const actual = `no reply within ${this.#settings.timeout} s`;
    this.#stage.judge.findings.push({ index, operation, aspect: "reply", expected, actual });
    this.stopped = "timeout";
  }

  async #leaveUnanswered(): Promise<void> {
    const deadline = performance.now() + UNANSWERED_MILLISECONDS;
    const mayFinish = () => [...this.#flights.values()].some(({ step }) => step.opcode !== Opcode.SETLKW);
    while (!this.stopped && mayFinish() && performance.now() < deadline) await this.#turn();
    for (const { step, interrupted } of this.#flights.values()) {
      step.sent = true;
      this.#finish(step, interrupted);
      this.#stage.judge.excuse(step, step.reply ? "the replay stopped first" : "neither side answered it");
    }
  }
}
