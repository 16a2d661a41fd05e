// Caches the last keys that were read successfully from a source. jose has a cache for URLs, but once its keys are
// stale and the provider is down, it refuses every token. It then also fetches for every token, since only a success
// starts its cooldown.
import { setTimeout as sleep } from 'node:timers/promises';
import { FactflowError, messageOf, warn } from '../../protocol/index.js';
import type { KeySource, Verify } from './key-sources.js';

/** The least time between the end of one refresh of the keys and the start of the next, whatever tokens arrive. */
const COOLDOWN_MS = 5000;
/** How long calls wait for a periodic refresh before they go on with the cached keys. */
const REFRESH_WAIT_MS = 1000;

/** A read of the key source that is in progress. Neither promise rejects. */
interface Refresh {
  readonly finished: Promise<void>;
  readonly finishedOrTimedOut: Promise<void>;
}

export class KeyCache {
  readonly #source: KeySource;
  /** Verifies a token with the cached keys. Undefined until the source has been read successfully. */
  #verify: Verify | undefined;
  /** When the last refresh ended, whether it succeeded or failed. */
  #readAt = performance.now();
  #refresh: Refresh | undefined;
  /** The message of the last refresh's failure, kept so that the same warning is not repeated. */
  #lastFailure: string | undefined;

  private constructor(source: KeySource) {
    this.#source = source;
  }

  /** Rejects if the settings are wrong, but not if the provider is down, so that a server can restart in an outage. */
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

  /** Refreshes the keys if they are stale. Returns the same function object until a refresh succeeds. */
  async current(): Promise<Verify> {
    if (!this.#verify) return this.latest();
    if (performance.now() - this.#readAt > this.#source.refreshMs) await this.#read().finishedOrTimedOut;
    return this.#verify;
  }

  /** For a token that no cached key verifies: refreshes the keys, unless the last refresh was within the cooldown. */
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

  /** Warns and keeps the cached keys, since a provider may be down, or a file unreadable while it is replaced. */
  #report(error: unknown): void {
    const outcome = this.#verify ? 'the earlier keys are still accepted' : 'no token is accepted yet';
    if (this.#lastFailure !== messageOf(error)) warn(`${outcome}, since ${messageOf(error)}`);
    this.#lastFailure = messageOf(error);
  }
}
