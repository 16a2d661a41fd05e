import { NO_CELL } from '../../../protocol/index.js';
import { type Payloads, type Statistic, TOO_LARGE } from '../../../rings/index.js';
import type { Context } from '../../operator.js';

/** Bit flags for the warnings that a group can cause. */
const [SKIPS, OVERFLOWS] = [1, 2];

export const skipWarning = (name: string): string => `${name} skipped values that are not numbers`;

/** Reads one statistic of a group as a cell, and counts the groups that cause each warning. */
export class Readout {
  /** The warning flags from the last `read`. The caller stores them, and passes them to that group's next `read`. */
  causes = 0;
  readonly #statistic: Statistic;
  readonly #context: Context;

  constructor(statistic: Statistic, context: Context) {
    this.#statistic = statistic;
    this.#context = context;
  }

  /** Returns the statistic's cell, or `NO_CELL` if it has no value. `payloads` is undefined for a deleted group. */
  read(payloads: Payloads | undefined, slot: number, earlierCauses: number): number {
    const { name } = this.#statistic;
    const datum = payloads && this.#statistic.read(payloads, slot);
    this.causes =
      (payloads && this.#statistic.skips(payloads, slot) ? SKIPS : 0) | (datum === TOO_LARGE ? OVERFLOWS : 0);
    const changed = this.causes ^ earlierCauses;
    if (changed & SKIPS) this.#count(SKIPS, skipWarning(name));
    if (changed & OVERFLOWS)
      this.#count(OVERFLOWS, `${name} gave no row for some groups: the result is not a finite number`);
    return datum === undefined || datum === TOO_LARGE
      ? NO_CELL
      : this.#context.arrangements.dictionary.encode(datum);
  }

  #count(cause: number, warning: string): void {
    this.#context.warnings.count(warning, this.causes & cause ? 1 : -1);
  }
}
