import { setTimeout as sleep } from 'node:timers/promises';
import { FactflowError } from '../../src/protocol/index.js';
import type { Connection } from './connection.js';

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [2, 200];

/** A time in which one call gets no answer. Calls that stood in line behind one another do not each start it anew. */
export class Outage {
  readonly #connection: Connection;
  #deadline: number | undefined;
  #pause = FIRST_PAUSE_MS;
  /** When the call was made. */
  made = performance.now();

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Resolves when another try is worth while, or it is no longer wanted. It fails when patience has run out. */
  async wait(cause: FactflowError, isWanted = (): boolean => true): Promise<void> {
    const { awaySince = performance.now(), patience } = this.#connection;
    this.#deadline ??= Math.max(this.made, awaySince) + patience;
    do {
      if (performance.now() >= this.#deadline)
        throw cause.reason ? cause : new FactflowError('UNAVAILABLE', cause.message);
      await sleep(this.#pause * (0.5 + Math.random()));
      this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
    } while (isWanted() && !this.#connection.isReady());
  }

  /** The server has answered. */
  end(): void {
    this.#connection.awaySince = undefined;
    this.forget();
  }

  /** The next wait is for another call, which gets what is left of the server's absence. */
  forget(): void {
    this.#deadline = undefined;
    this.#pause = FIRST_PAUSE_MS;
  }
}

/**
 * Gives the means to make a call until it is answered or its deadline has passed.
 * `resent` says whether an earlier try may have reached the server.
 */
export function persistently<T>(
  connection: Connection,
  call: (resent: boolean) => Promise<T>,
  deadline = Infinity,
): () => Promise<T> {
  const outage = new Outage(connection);
  const isWanted = (): boolean => Date.now() < deadline;
  return async () => {
    if (connection.patience > 0 && !connection.isReady())
      await outage.wait(new FactflowError('UNAVAILABLE', 'the server does not answer'), isWanted);
    for (let resent = false; ; resent = true) {
      try {
        return await call(resent);
      } catch (error) {
        if (!connection.isLost(error)) throw error;
        await outage.wait(error, isWanted);
      }
    }
  };
}
