import type { Meter } from '../../arrangements/index.js';
import type { TaskQueue } from '../commit/task-queue.js';
import type { Forks } from '../forks/forks.js';
import { type Contention, LONG_MS, Preempted, preemption } from '../forks/preemption.js';
import type { Caller } from '../query/caller.js';
import type { State } from '../state.js';
import { Clock } from '../time/stamps.js';

/** After a read has moved, the time that the next ones may take grows back from nothing over this period. */
const RECOVERY_MS = 500;

/** Runs the first attempt at each read, which is on the database's own thread. See `forks/preemption.ts`. */
export class Attempts {
  readonly #meter: Meter;
  readonly #isContended: Contention;
  /** When a read last moved, if that was recently. Long reads come in crowds, and their attempts would add up. */
  #movedAt: number | undefined;

  constructor({ context, lifetimes, settings }: State, queue: TaskQueue, forks: Forks) {
    this.#meter = context.arrangements.meter;
    this.#isContended = (milliseconds, steps) =>
      queue.hasOtherCalls ||
      forks.isBusy ||
      lifetimes.due(Clock.wall) <= Date.now() ||
      settings.hasCallers(milliseconds, steps);
  }

  /** Returns undefined if the read must move to a fork. With `isContended`, it does so whenever it proves long. */
  run<T>(caller: Caller, read: () => T, isContended = false): T | undefined {
    const meter = this.#meter;
    try {
      return meter.polling(
        preemption(meter, caller, isContended ? () => true : this.#isContended, this.#longMs()),
        read,
      );
    } catch (error) {
      if (!(error instanceof Preempted)) throw error;
      this.#movedAt = performance.now();
      return undefined;
    }
  }

  #longMs(): number {
    const share = this.#movedAt === undefined ? 1 : (performance.now() - this.#movedAt) / RECOVERY_MS;
    if (share >= 1) this.#movedAt = undefined;
    return LONG_MS * Math.min(1, share);
  }
}
