import { setTimeout as sleep } from 'node:timers/promises';
import { FactflowError } from '../../src/protocol/index.js';
import type { Connection } from './connection.js';

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [2, 200];
/** A call that waits by design, and has lasted this long, must have reached a server. */
const REACHED_MS = 1000;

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

interface Persistence {
  readonly isWanted?: () => boolean;
  /** Whether the server may rightly take long to answer, so that each loss is an outage of its own. */
  readonly waits?: boolean;
}

/**
 * Gives the means to make a call until it is answered or no longer wanted.
 * `resent` says whether an earlier try may have reached the server.
 */
export function persistently<T>(
  connection: Connection,
  call: (resent: boolean) => Promise<T>,
  { isWanted, waits }: Persistence = {},
): () => Promise<T> {
  const outage = new Outage(connection);
  return async () => {
    if (connection.patience > 0 && !connection.isReady())
      await outage.wait(new FactflowError('UNAVAILABLE', 'the server does not answer'), isWanted);
    for (let resent = false; ; resent = true) {
      const began = performance.now();
      try {
        return await call(resent);
      } catch (error) {
        if (!connection.isLost(error)) throw error;
        if (waits && performance.now() - began > REACHED_MS) outage.end();
        await outage.wait(error, isWanted);
      }
    }
  };
}
