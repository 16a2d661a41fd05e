import { exhausted } from '../protocol/index.js';

/** Counts index probes and rows visited: a measure of cost that needs no clock. */
export class Meter {
  work = 0;
  #ceiling = Infinity;
  #allowance = Infinity;

  /** Until the next call, `spend` fails once this much more work has been done. */
  allow(work: number): void {
    this.#allowance = work;
    this.#ceiling = this.work + work;
  }

  spend(work: number): void {
    if ((this.work += work) <= this.#ceiling) return;
    const limit = this.#allowance.toLocaleString('en-US');
    throw exhausted(`the query needs more work than the limit of ${limit} steps (evaluationWork)`);
  }
}
