import { exhausted } from '../protocol/index.js';

/** Counts index probes and rows visited: a measure of cost that needs no clock. */
export class Meter {
  work = 0;
  #ceiling = Infinity;
  #failure: () => Error = () => new Error('work without a limit ran out');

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

  spend(work: number): void {
    if ((this.work += work) > this.#ceiling) throw this.#failure();
  }
}
