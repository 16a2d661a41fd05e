import type { Interrupt } from '../../arrangements/index.js';
import { FactflowError, MAX_TIMER_MS } from '../../protocol/index.js';

/** Options that the server passes with a call on behalf of its client. An embedded call sets none of them. */
export interface Caller {
  /** Throws once the caller has cancelled. Evaluation polls it. */
  readonly interrupt?: Interrupt;
  /** Ends a query's wait for an event time. */
  readonly signal?: AbortSignal;
  /** May be called, perhaps often, once a long call has its place among the commits. Later calls cannot affect it. */
  readonly onPlaced?: () => void;
  /** Whether a resumed subscription starts with an empty update, which confirms its cursor. */
  readonly confirms?: boolean;
  /** Whether the caller never modifies rows, so that it can be given the same arrays as other callers. */
  readonly sharesRows?: boolean;
}

/** Runs a call that fails after `timeout` milliseconds, whether it is evaluating or waiting at that point. */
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
