// The latest keys that could be read from a source. jose has a cache for URLs, but it refuses every token once its keys
// are old and the provider is down, and it then fetches for each token, since only a success starts its cooldown.
import { setTimeout as sleep } from 'node:timers/promises';
import { FactflowError, messageOf, warn } from '../../protocol/index.js';
import type { KeySource, Verify } from './key-sources.js';

/** The least time between the end of one reading and the start of the next, whatever tokens come. */
const COOLDOWN_MS = 5000;
/** How long a routine reading holds up calls, which then go on with the earlier keys. */
const REFRESH_WAIT_MS = 1000;

/** A reading of the source that is under way. Neither promise rejects. */
interface Refresh {
  readonly finished: Promise<void>;
  /** Resolves with `finished`, or after `REFRESH_WAIT_MS`. */
  readonly finishedOrTimedOut: Promise<void>;
}

export class KeyCache {
  readonly #source: KeySource;
  /** Undefined until a reading has succeeded. */
  #verify: Verify | undefined;
  /** When the last reading ended, well or badly. */
  #readAt = performance.now();
  #refresh: Refresh | undefined;
  /** Why the last reading failed. */
  #lastFailure: string | undefined;

  private constructor(source: KeySource) {
    this.#source = source;
  }

  /** A mistake in the settings fails. An outage does not, so that a server can restart during one. */
  static async open(source: KeySource): Promise<KeyCache> {
    const cache = new KeyCache(source);
    try {
      cache.#verify = await source.read();
    } catch (error) {
      if (!(error instanceof FactflowError && error.code === 'UNAVAILABLE')) throw error;
      cache.#report(error);
    }
    return cache;
  }

  /** Gives the same function for as long as the keys have not been read again. */
  async current(): Promise<Verify> {
    if (!this.#verify) return this.latest();
    if (performance.now() - this.#readAt > this.#source.refreshMs) await this.#read().finishedOrTimedOut;
    return this.#verify;
  }

  /** For a token that no current key has signed: the keys are read again, unless they just were. */
  async latest(): Promise<Verify> {
    if (performance.now() - this.#readAt > COOLDOWN_MS) await this.#read().finished;
    if (this.#verify) return this.#verify;
    throw new FactflowError('UNAVAILABLE', 'the server has not yet been able to fetch the keys for tokens');
  }

  #read(): Refresh {
    if (this.#refresh) return this.#refresh;
    const finished = this.#source
      .read()
      .then(
        (verify) => void ([this.#verify, this.#lastFailure] = [verify, undefined]),
        (error: unknown) => this.#report(error),
      )
      .finally(() => ([this.#readAt, this.#refresh] = [performance.now(), undefined]));
    const finishedOrTimedOut = Promise.race([finished, sleep(REFRESH_WAIT_MS, undefined, { ref: false })]);
    return (this.#refresh = { finished, finishedOrTimedOut });
  }

  /** A provider may be down, or a file unreadable while it is replaced, so the keys from before stay. */
  #report(error: unknown): void {
    const outcome = this.#verify ? 'the earlier keys are still accepted' : 'no token is accepted yet';
    if (this.#lastFailure !== messageOf(error)) warn(`${outcome}, since ${messageOf(error)}`);
    this.#lastFailure = messageOf(error);
  }
}
