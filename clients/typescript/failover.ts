import { setTimeout as sleep } from 'node:timers/promises';
import { FactflowError } from '../../src/protocol/index.js';
import type { Connection } from './connection.js';
import type { Servers } from './servers.js';
import { withTimeout } from './timeout.js';

/** A call's pause between rounds of attempts. The channel's own delay between reconnections is in `connection.ts`. */
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [2, 200];
/** How often a call that waits for a channel to open checks whether it has been cancelled or has timed out. */
const POLL_MS = 50;
/** A long poll that has lasted this long is assumed to have reached a server. */
const REACHED_MS = 1000;

/**
 * Chooses the server for each attempt of one call. Attempts go in rounds: a round tries each server once in ranking
 * order, with servers that are marked as down last. When all have failed, the call backs off before the next round.
 *
 * The call fails when its retry period (`retryMs`) ends. The period starts when all servers are down, or when the call
 * was made if that is later. So calls that were queued behind one another do not each wait a full period.
 */
export class Failover {
  readonly #servers: Servers;
  readonly #ranking: readonly Connection[];
  readonly #retryMs: number;
  /** The servers that have not failed in this round. */
  #candidates: readonly Connection[];
  #cause: FactflowError | undefined;
  #deadline: number | undefined;
  #pause = FIRST_PAUSE_MS;
  calledAt = performance.now();

  constructor(servers: Servers, { ranking = servers.ranking, retryMs = servers.retryMs } = {}) {
    this.#servers = servers;
    this.#candidates = this.#ranking = ranking;
    this.#retryMs = retryMs;
  }

  /** The highest-ranked candidate that is not marked as down. */
  get preferred(): Connection | undefined {
    return this.#candidates.find(({ downSince }) => downSince === undefined);
  }

  /** Resolves with the next server to try (any server once `isWanted` is false). Rejects after the retry period. */
  async choose(isWanted = (): boolean => true): Promise<Connection> {
    while (isWanted()) {
      const connection = this.preferred ?? this.#lastResort();
      if (connection?.isReady()) return connection;
      await (connection ? this.#open(connection) : this.#backOff());
    }
    return this.#ranking[0];
  }

  /** Records a failed attempt. If `retryMs` is 0, there is no retry: the next `choose` rejects. */
  onFailure(connection: Connection, cause: FactflowError): void {
    this.#cause = cause;
    // A failure with a reason, such as an expired token, is not the server's fault, so a new round starts.
    if (!cause.reason) connection.markDown();
    if (cause.reason || this.#retryMs === 0) this.#candidates = [];
    else this.#skip(connection);
  }

  onSuccess(connection: Connection): void {
    connection.markUp();
    this.reset();
  }

  /** Prepares for another call. If the servers are still down, that call gets only the rest of the retry period. */
  reset(): void {
    this.#candidates = this.#ranking;
    this.#cause = this.#deadline = undefined;
    this.#pause = FIRST_PAUSE_MS;
  }

  /** A server that is marked as down but is connected. With no retry period, even an unconnected one will do. */
  #lastResort(): Connection | undefined {
    return (
      this.#candidates.find((each) => each.isReady()) ??
      (this.#retryMs === 0 ? this.#candidates[0] : undefined)
    );
  }

  async #open(connection: Connection): Promise<void> {
    if (this.#retryMs > 0 && this.#candidates.length === 1) this.#checkDeadline();
    if ((await withTimeout(POLL_MS, connection.open())) === false) this.#skip(connection);
  }

  #skip(connection: Connection): void {
    this.#candidates = this.#candidates.filter((other) => other !== connection);
  }

  async #backOff(): Promise<void> {
    this.#checkDeadline();
    await sleep(this.#pause * (0.5 + Math.random()));
    this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
    this.#candidates = this.#ranking;
  }

  #checkDeadline(): void {
    this.#deadline ??= Math.max(this.calledAt, this.#servers.downSince ?? performance.now()) + this.#retryMs;
    if (performance.now() < this.#deadline) return;
    if (this.#cause?.reason) throw this.#cause;
    throw new FactflowError('UNAVAILABLE', this.#cause?.message ?? 'the server does not answer');
  }
}

interface RetryOptions {
  readonly isWanted?: () => boolean;
  /** Whether the server may take long to answer by design. Each failure of such a call starts a new retry period. */
  readonly isLongPoll?: boolean;
  /** Overrides the client's retry period. With 0, the call is sent at most once. */
  readonly retryMs?: number;
}

/** One attempt at a call. `resent` says whether an earlier attempt may have reached a server. */
type Attempt<T> = (connection: Connection, resent: boolean) => Promise<T>;

/** Returns a function that repeats a call until it is answered, is no longer wanted, or its retry period ends. */
export function withRetries<T>(
  servers: Servers,
  call: Attempt<T>,
  { isWanted, isLongPoll, retryMs }: RetryOptions = {},
): () => Promise<T> {
  const failover = new Failover(servers, { retryMs });
  return async () => {
    for (let resent = false; ; resent = true) {
      const connection = await failover.choose(isWanted);
      const began = performance.now();
      try {
        const answer = await call(connection, resent);
        failover.onSuccess(connection);
        return answer;
      } catch (error) {
        if (!servers.isRetryable(error)) throw error;
        if (isLongPoll && performance.now() - began > REACHED_MS) failover.onSuccess(connection);
        failover.onFailure(connection, error);
      }
    }
  };
}
