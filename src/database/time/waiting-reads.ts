import { type FactflowError, toFactflowError } from '../../protocol/index.js';
import { TimeQueue } from '../../values/index.js';

interface Waiter {
  readonly run: () => void;
  readonly fail: (error: FactflowError) => void;
}

/** Queries that wait for an event time. Each runs just when the state reaches that time, so none needs the history. */
export class WaitingReads {
  readonly #waiters = new TimeQueue<Waiter>();

  get size(): number {
    return this.#waiters.size;
  }

  /** Runs an action once all events up to a time have happened, and before any later one does. */
  add<T>(time: number, action: () => Promise<T>, signal: AbortSignal | undefined): Promise<T> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const fail = (error: unknown): void => {
        this.#waiters.delete(waiter);
        reject(toFactflowError(error));
      };
      const waiter = { run: () => resolve(action()), fail };
      signal?.addEventListener('abort', () => fail(signal.reason));
      this.#waiters.set(waiter, time);
    });
  }

  /** Runs the reads that wait for a time before `complete`. All events before `complete` must have committed. */
  wake(complete: number): void {
    while (this.#waiters.earliest < complete) {
      const waiter = this.#waiters.first!;
      this.#waiters.delete(waiter);
      try {
        waiter.run();
      } catch (error) {
        waiter.fail(toFactflowError(error));
      }
    }
  }

  failAll(error: FactflowError): void {
    while (this.size > 0) this.#waiters.first!.fail(error);
  }
}
