/** The words that a serving thread shares with its rescuer. */
export const Word = {
  /** Grows by one as each turn starts and ends, so it is odd during one. */
  count: 0,
  /** The policy that the current turn set. */
  policy: 1,
  /** A `Rescuer` value. */
  rescuer: 2,
} as const;

export const Rescuer = { absent: 0, watching: 1, asleep: 2 } as const;

export interface RescuerSetup {
  readonly tid: number;
  readonly words: Int32Array;
}
