import { FactflowError, MAX_TIMER_MS } from '../../protocol/index.js';
import type { Caller } from './reads.js';

/** Makes a call as a caller who gives up after so many milliseconds, whether it is working or waiting then. */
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
