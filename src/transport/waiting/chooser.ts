/** A longer time between two requests is the client's own pause, and says nothing about the server. In milliseconds. */
const LONGEST_CYCLE = 1;
/** Requests that are not timed after a change of ways, while the scheduler finds new places for the threads. */
const SETTLING = 32;
/** A stint lasts for at least so many milliseconds and requests. */
const STINT = 3;
const STINT_REQUESTS = 16;
/** A round is a stint of each way. Its result is the logarithm of their ratio, bounded so that no accident decides. */
const MOST_PER_ROUND = 0.2;
const DECISIVE = 0.35;
const MOST_ROUNDS = 8;
/** What a rival must gain in the mean, if no contest is decisive. */
const MARGIN = 0.02;
/** Milliseconds of traffic between contests. The rest doubles each time that the choice stands. */
const SHORTEST_REST = 12;
const LONGEST_REST = 800;

/**
 * Finds which of several ways of waiting brings requests fastest. The way in use meets each other one in turn. A
 * program's pace changes as it works, so the two alternate in short stints until one is clearly ahead. Only traffic
 * moves this on: it has no timer, and an idle mount costs nothing.
 */
export class Chooser<Way> {
  /** The way to use now. */
  way: Way;
  #best: Way;
  /** The first is the next to be tried. */
  readonly #rivals: Way[];
  #lastArrival = Number.NEGATIVE_INFINITY;
  #rest = SHORTEST_REST;
  #restLeft: number;
  #requests = -SETTLING;
  #elapsed = 0;
  /** The mean cycle in this round's stint of the best way. */
  #bestCycle = 0;
  #rounds = 0;
  #rivalsLead = 0;

  /** It starts with the first way. */
  constructor([first, ...others]: readonly [Way, ...Way[]]) {
    this.way = first;
    this.#best = first;
    this.#rivals = others;
    this.#restLeft = others.length > 0 ? SHORTEST_REST : Number.POSITIVE_INFINITY;
  }

  /** Call for each request, with the time in milliseconds. */
  arrived(now: number): void {
    const cycle = now - this.#lastArrival;
    this.#lastArrival = now;
    if (cycle > LONGEST_CYCLE) return;
    if (this.#restLeft > 0) {
      this.#restLeft -= cycle;
    } else if (++this.#requests > 0) {
      this.#elapsed += cycle;
      if (this.#elapsed >= STINT && this.#requests >= STINT_REQUESTS) this.#endStint();
    }
  }

  #endStint(): void {
    const cycle = this.#elapsed / this.#requests;
    this.#elapsed = 0;
    this.#requests = -SETTLING;
    if (this.way === this.#best) {
      this.#bestCycle = cycle;
      this.way = this.#rivals[0] as Way;
      return;
    }
    this.#rivalsLead += Math.max(-MOST_PER_ROUND, Math.min(Math.log(this.#bestCycle / cycle), MOST_PER_ROUND));
    if (++this.#rounds === MOST_ROUNDS || Math.abs(this.#rivalsLead) >= DECISIVE) this.#endContest();
    this.way = this.#best;
  }

  #endContest(): void {
    const rival = this.#rivals.shift() as Way;
    const won = this.#rivalsLead > MARGIN * this.#rounds;
    this.#rivals.push(won ? this.#best : rival);
    if (won) this.#best = rival;
    this.#rest = won ? SHORTEST_REST : Math.min(2 * this.#rest, LONGEST_REST);
    this.#restLeft = this.#rest;
    this.#rounds = 0;
    this.#rivalsLead = 0;
  }
}
