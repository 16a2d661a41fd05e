import { setTimeout as sleep } from 'node:timers/promises';
import { FactflowError } from '../../src/protocol/index.js';
import type { Connection } from './connection.js';
import type { Servers } from './servers.js';
import { withTimeout } from './timeout.js';

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [2, 200];
/** How often a call that waits for a channel to open looks whether it should still. */
const POLL_MS = 50;
/** A call that waits by design, and has lasted this long, must have reached a server. */
const REACHED_MS = 1000;

/**
 * A time in which one call gets no answer. The call goes down its ranking in rounds: it tries each server once, those
 * known to be away last, and pauses only when all have failed. Its retryMs runs from the first such time. Calls that
 * stood in line behind one another do not each start it anew.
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
  /** When the call was made. */
  calledAt = performance.now();

  constructor(servers: Servers, { ranking = servers.ranking, retryMs = servers.retryMs } = {}) {
    this.#servers = servers;
    this.#candidates = this.#ranking = ranking;
    this.#retryMs = retryMs;
  }

  /** The best server that is not known to be away. */
  get preferred(): Connection | undefined {
    return this.#candidates.find(({ downSince }) => downSince === undefined);
  }

  /** Gives a server that is worth a try, or any once the call is no longer wanted. It fails when retryMs has run out. */
  async choose(isWanted = (): boolean => true): Promise<Connection> {
    while (isWanted()) {
      const connection = this.preferred ?? this.#lastResort();
      if (connection?.isReady()) return connection;
      await (connection ? this.#open(connection) : this.#backOff());
    }
    return this.#ranking[0];
  }

  /** A try was lost. With no retryMs there is no other, and the next `choose` fails. */
  onFailure(connection: Connection, cause: FactflowError): void {
    this.#cause = cause;
    // A loss with a reason is no fault of the server, so the call starts again from the top.
    if (!cause.reason) connection.markDown();
    if (cause.reason || this.#retryMs === 0) this.#candidates = [];
    else this.#skip(connection);
  }

  /** The server has answered. */
  onSuccess(connection: Connection): void {
    connection.markUp();
    this.reset();
  }

  /** The next wait is for another call, which gets what is left of the servers' absence. */
  reset(): void {
    this.#candidates = this.#ranking;
    this.#cause = this.#deadline = undefined;
    this.#pause = FIRST_PAUSE_MS;
  }

  /** A call that will not come round again cannot wait for a channel to become ready by itself. */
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
  /** Whether the server may rightly take long to answer, so that each loss is an outage of its own. */
  readonly isLongPoll?: boolean;
  /** With 0, the call is sent at most once. */
  readonly retryMs?: number;
}

/** One try. `resent` says whether an earlier one may have reached a server. */
export type Attempt<T> = (connection: Connection, resent: boolean) => Promise<T>;

/** Gives the means to make a call until it is answered or no longer wanted. */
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
