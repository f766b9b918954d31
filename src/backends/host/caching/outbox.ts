/** Sends a notification, unless there is no need any more. It never fails. */
type Job = () => Promise<unknown> | undefined;

/**
 * Runs jobs a few at a time. Those with one key go one by one, the newest first, and keys take turns. So neither a
 * flood of changes in one directory nor a wait for its lock holds up the others.
 */
export class Outbox<Key> {
  readonly #most: number;
  readonly #waiting = new Map<Key, Job[]>();
  readonly #running = new Set<Key>();

  constructor(most: number) {
    this.#most = most;
  }

  add(key: Key, job: Job): void {
    if (!this.#waiting.get(key)?.push(job)) this.#waiting.set(key, [job]);
    this.#start();
  }

  #start(): void {
    for (const [key, jobs] of this.#waiting) {
      if (this.#running.size === this.#most) return;
      if (this.#running.has(key)) continue;
      let sent: ReturnType<Job>;
      while (!sent && jobs.length > 0) sent = jobs.pop()?.();
      this.#waiting.delete(key);
      if (jobs.length > 0) this.#waiting.set(key, jobs);
      if (!sent) continue;
      this.#running.add(key);
      sent.then(() => {
        this.#running.delete(key);
        this.#start();
      });
    }
  }
}
