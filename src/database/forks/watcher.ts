import type { Interrupt } from '../../arrangements/index.js';
import { toFactflowError } from '../../protocol/index.js';

const POLL_MS = 10;

const watched = new Set<() => void>();
let timer: NodeJS.Timeout | undefined;

/**
 * Polls the interrupt of work that runs elsewhere, and so cannot poll it. Once the interrupt throws, `stop` is called
 * and the returned promise rejects, without waiting for the work.
 */
export function watch<T>(work: Promise<T>, interrupt: Interrupt, stop: () => void): Promise<T> {
  return new Promise((resolve, reject) => {
    const forget = (): void => {
      if (!watched.delete(poll) || watched.size > 0) return;
      clearInterval(timer);
      timer = undefined;
    };
    const poll = (): void => {
      try {
        interrupt();
      } catch (error) {
        forget();
        stop();
        reject(toFactflowError(error));
      }
    };
    watched.add(poll);
    timer ??= setInterval(() => watched.forEach((each) => each()), POLL_MS).unref();
    void work.then(resolve, reject).finally(forget);
  });
}
