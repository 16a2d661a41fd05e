import { exhausted } from '../protocol/index.js';

/** A cancellation check, which throws if the running work should stop. */
export type Interrupt = () => void;

const WORK_BETWEEN_POLLS = 2 ** 14;

/** Counts index probes and rows visited: a measure of cost that needs no clock. */
export class Meter {
  work = 0;
  /** The steps that have been reported to `progress`. */
  unmetered = 0;
  /** An interrupt that is polled during every call of `polling`, even a call with no interrupt of its own. */
  shutdown: Interrupt | undefined;
  #ceiling = Infinity;
  #failure: () => Error = () => new Error('work without a limit ran out');
  #interrupt: Interrupt | undefined;
  /** The number of nested calls of `polling` in progress. */
  #depth = 0;
  #nextPoll = Infinity;

  /** Sets the work limit: until the next `allow`, `spend` throws once `work` more steps have been done. */
  allow(work: number): void {
    this.#ceiling = this.work + work;
    if (work === Infinity) return;
    const limit = (): string => work.toLocaleString('en-US');
    this.#failure = () =>
      exhausted(`the query needs more work than the limit of ${limit()} steps (evaluationWork)`);
  }

  /** Runs an action under a work limit of its own, unless the current limit is tighter. */
  within(work: number, failure: () => Error, action: () => void): void {
    const outer = [this.#ceiling, this.#failure] as const;
    if (this.work + work < this.#ceiling) [this.#ceiling, this.#failure] = [this.work + work, failure];
    try {
      action();
    } finally {
      [this.#ceiling, this.#failure] = outer;
    }
  }

  /** Runs an action, polling `interrupt` before and during it. Without an interrupt, only `shutdown` can stop it. */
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

  /** Whether the caller of the running work, or a shutdown, has stopped it. */
  get isInterrupted(): boolean {
    try {
      this.poll();
      return false;
    } catch {
      return true;
    }
  }

  /** Lets the interrupt stop work that is metered only once it is complete, such as building an index. */
  readonly progress = (steps: number): void => {
    this.unmetered += steps;
    if (this.work > (this.#nextPoll -= steps)) this.poll();
  };

  poll(): void {
    if (this.#depth === 0) return;
    this.#nextPoll = this.work + WORK_BETWEEN_POLLS;
    this.shutdown?.();
    this.#interrupt?.();
  }
}
