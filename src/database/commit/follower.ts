import { toFactflowError } from '../../protocol/index.js';
import type { Apply, Log } from '../../storage/index.js';
import type { State } from '../state.js';

/** After a search for a commit that is not there, no other is made for so long. Each adds a message to the log. */
const DISTRUST_MS = 1000;

/**
 * Knows when a state has all that any server had acknowledged by the time a call came. Calls take a ticket, and one
 * request to the log serves all who have one by then.
 */
export class Follower {
  readonly #state: State;
  readonly #log: Log;
  readonly #apply: Apply;
  #issued = 0;
  #served = 0;
  /** A commit that some caller has seen. */
  #expected = 0;
  #distrusted = -Infinity;

  constructor(state: State, log: Log, apply: Apply) {
    this.#state = state;
    this.#log = log;
    this.#apply = apply;
  }

  ticket(): number {
    return ++this.#issued;
  }

  hasServed(ticket: number): boolean {
    return ticket <= this.#served;
  }

  /** Says that a commit exists, so that the word of a leader who has yet to hear of it is not taken. */
  expect(tx: number): void {
    this.#expected = Math.max(this.#expected, tx);
  }

  async serve(): Promise<void> {
    const [issued, expected] = [this.#issued, this.#expected];
    this.#expected = 0;
    await this.#log.catchUp('end', this.#apply);
    if (this.#state.tx < expected && performance.now() > this.#distrusted) {
      await this.#log.catchUp('certain', this.#apply).catch((error: unknown) => {
        // A log that is full can still be read.
        if (toFactflowError(error).reason !== 'WRITE_FAILED') throw error;
      });
      if (this.#state.tx < expected) this.#distrusted = performance.now() + DISTRUST_MS;
    }
    this.#served = issued;
  }
}
