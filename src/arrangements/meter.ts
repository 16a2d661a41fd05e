import { exhausted } from '../protocol/index.js';

/** Throws if the work under way is no longer wanted. */
export type Interrupt = () => void;

const WORK_BETWEEN_POLLS = 2 ** 16;

/** Counts index probes and rows visited: a measure of cost that needs no clock. */
export class Meter {
  work = 0;
  /** Interrupts every action under `polling`, also one that has no interrupt of its own. */
  shutdown: Interrupt | undefined;
  #ceiling = Infinity;
  #failure: () => Error = () => new Error('work without a limit ran out');
  #interrupt: Interrupt | undefined;
  /** How many actions are under `polling`, one inside another. */
  #depth = 0;
  #nextPoll = Infinity;

  /** Until the next call, `spend` fails once this much more work has been done. */
  allow(work: number): void {
    this.#ceiling = this.work + work;
    if (work === Infinity) return;
    const limit = (): string => work.toLocaleString('en-US');
    this.#failure = () =>
      exhausted(`the query needs more work than the limit of ${limit()} steps (evaluationWork)`);
  }

  /** Runs an action under a limit of its own, if that is the tighter one. */
  within(work: number, failure: () => Error, action: () => void): void {
    const outer = [this.#ceiling, this.#failure] as const;
    if (this.work + work < this.#ceiling) [this.#ceiling, this.#failure] = [this.work + work, failure];
    try {
      action();
    } finally {
      [this.#ceiling, this.#failure] = outer;
    }
  }

  /** Runs an action that polls an interrupt as it works. Without one, it always starts, and only a shutdown stops it. */
  polling<T>(interrupt: Interrupt | undefined, action: () => T): T {
    const outer = this.#interrupt;
    try {
      this.#interrupt = interrupt;
      this.#depth++;
      this.#nextPoll = this.work + WORK_BETWEEN_POLLS;
      if (interrupt) this.poll();
      return action();
    } finally {
      this.#interrupt = outer;
      this.#nextPoll = --this.#depth > 0 ? this.work : Infinity;
    }
  }

  spend(work: number): void {
    if ((this.work += work) > this.#ceiling) throw this.#failure();
    if (this.work > this.#nextPoll) this.poll();
  }

  poll(): void {
    if (this.#depth === 0) return;
    this.#nextPoll = this.work + WORK_BETWEEN_POLLS;
    this.shutdown?.();
    this.#interrupt?.();
  }
}
