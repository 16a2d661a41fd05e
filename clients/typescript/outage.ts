import { setTimeout as sleep } from 'node:timers/promises';
import { FactflowError } from '../../src/protocol/index.js';
import type { Connection } from './connection.js';

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [2, 200];

/** Whether a call failed because the server or the way to it went away, as opposed to being refused. */
export function isLost(error: unknown): error is FactflowError {
  if (!(error instanceof FactflowError) || error.reason !== undefined) return false;
  const { code, message } = error;
  return (
    code === 'UNAVAILABLE' || code === 'CANCELLED' || (code === 'INTERNAL' && message.includes('RST_STREAM'))
  );
}

/** A time in which one call gets no answer. It starts at the first wait. */
export class Outage {
  readonly #connection: Connection;
  #deadline: number | undefined;
  #pause = FIRST_PAUSE_MS;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Resolves when another try is worth while, or it is no longer wanted. It fails when patience has run out. */
  async wait(cause: string, isWanted = (): boolean => true): Promise<void> {
    this.#deadline ??= performance.now() + this.#connection.patience;
    do {
      if (performance.now() >= this.#deadline) throw new FactflowError('UNAVAILABLE', cause);
      await sleep(this.#pause * (0.5 + Math.random()));
      this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
    } while (isWanted() && !this.#connection.isReady());
  }

  /** The server has answered. */
  end(): void {
    this.#deadline = undefined;
    this.#pause = FIRST_PAUSE_MS;
  }
}

/** Makes a call until it is answered. `resent` says whether an earlier try may have reached the server. */
export async function persist<T>(connection: Connection, call: (resent: boolean) => Promise<T>): Promise<T> {
  const outage = new Outage(connection);
  if (connection.patience > 0 && !connection.isReady()) await outage.wait('the server does not answer');
  for (let resent = false; ; resent = true) {
    try {
      return await call(resent);
    } catch (error) {
      if (!isLost(error)) throw error;
      await outage.wait(error.message);
    }
  }
}
