import type { Interrupt } from '../../arrangements/index.js';
import { FactflowError, MAX_TIMER_MS } from '../../protocol/index.js';

/** What the database is told about whoever makes a call. An embedded call has none of these. */
export interface Caller {
  /** Throws once the caller has cancelled. Evaluation polls it. */
  readonly interrupt?: Interrupt;
  /** Ends a query's wait for an event time. */
  readonly signal?: AbortSignal;
  /** Whether a resumed subscription starts with an empty update, which confirms its cursor. */
  readonly confirms?: boolean;
  /** Whether the caller never modifies rows, so that it can be given the same arrays as other callers. */
  readonly sharesRows?: boolean;
}

/** Makes a call as a caller who gives up after `timeout` milliseconds, whether the call is working or waiting then. */
export function withTimeout<T>(timeout: number, call: (caller: Caller) => Promise<T>): Promise<T> {
  const deadline = performance.now() + timeout;
  const exceeded = (): FactflowError =>
    new FactflowError('DEADLINE_EXCEEDED', 'the query has passed its timeout');
  const interrupt = (): void => {
    if (performance.now() > deadline) throw exceeded();
  };
  const controller = new AbortController();
  const timer = timeout <= MAX_TIMER_MS ? setTimeout(() => controller.abort(exceeded()), timeout) : undefined;
  return call({ interrupt, signal: controller.signal }).finally(() => clearTimeout(timer));
}
