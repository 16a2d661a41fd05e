// Decides when a read must leave the database's thread. Every read starts there, since that is cheapest. One that has
// proved long is stopped if anything is waiting for the thread, and then starts again in a fork.
import type { Interrupt, Meter } from '../../arrangements/index.js';
import { FactflowError } from '../../protocol/index.js';
import type { Caller } from '../query/caller.js';

/** A read is long once it has taken this much time and this many steps. With fewer steps, V8 is probably warming up. */
export const LONG_MS = 50;
const LONG_STEPS = 2 ** 16;
/** Planning and compiling take no steps, so a read that has taken this much time is long in any case. */
const LONG_PLANNING_MS = 300;
/** After this time, a read's caller is told that it need no longer hold back its later calls. */
const PLACED_MS = 5;

/** Stops a read that must move to another thread. No caller ever sees this error. */
export class Preempted extends FactflowError {
  constructor() {
    super('ABORTED', 'the read has proved too long for the thread of its database');
  }
}

/** Whether anything is waiting for the thread, which a read has held for this much time and this many steps. */
export type Contention = (milliseconds: number, steps: number) => boolean;

/** The interrupt for one read. Once it has thrown `Preempted`, it keeps doing so. `longMs` replaces `LONG_MS`. */
export function preemption(
  meter: Meter,
  caller: Caller,
  isContended: Contention,
  longMs = LONG_MS,
): Interrupt {
  const before = meter.work + meter.unmetered;
  let began: number | undefined;
  let [polls, isPreempted] = [0, false];
  return () => {
    caller.interrupt?.();
    // A small read polls only as it starts, and would spend a measurable share of its time on reading the clock.
    if (polls++ === 0) return;
    const now = performance.now();
    const elapsed = now - (began ??= now);
    if (elapsed < PLACED_MS) return;
    caller.onPlaced?.();
    const steps = meter.work + meter.unmetered - before;
    const isLong = elapsed > (steps > LONG_STEPS ? longMs : LONG_PLANNING_MS);
    if ((isPreempted ||= isLong && isContended(elapsed, steps))) throw new Preempted();
  };
}
