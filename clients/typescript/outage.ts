import { setTimeout as sleep } from 'node:timers/promises';
import { FactflowError } from '../../src/protocol/index.js';
import type { Connection } from './connection.js';
import type { Servers } from './servers.js';
import { within } from './within.js';

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [2, 200];
/** How often a call that waits for a channel to open looks whether it should still. */
const GLANCE_MS = 50;
/** A call that waits by design, and has lasted this long, must have reached a server. */
const REACHED_MS = 1000;

/**
 * A time in which one call gets no answer. The call goes down its ranking in rounds: it tries each server once, those
 * known to be away last, and pauses only when all have failed. Its patience runs from the first such time. Calls that
 * stood in line behind one another do not each start it anew.
 */
export class Outage {
  readonly #servers: Servers;
  readonly #ranking: readonly Connection[];
  readonly #patience: number;
  /** The servers that have not failed in this round. */
  #left: readonly Connection[];
  #cause: FactflowError | undefined;
  #deadline: number | undefined;
  #pause = FIRST_PAUSE_MS;
  /** When the call was made. */
  made = performance.now();

  constructor(servers: Servers, { ranking = servers.ranking, patience = servers.patience } = {}) {
    this.#servers = servers;
    this.#left = this.#ranking = ranking;
    this.#patience = patience;
  }

  /** The best server that is not known to be away. */
  get favourite(): Connection | undefined {
    return this.#left.find(({ awaySince }) => awaySince === undefined);
  }

  /** Gives a server that is worth a try, or any once the call is no longer wanted. It fails when patience has run out. */
  async choose(isWanted = (): boolean => true): Promise<Connection> {
    while (isWanted()) {
      const connection = this.favourite ?? this.#lastResort();
      if (connection?.isReady()) return connection;
      await (connection ? this.#open(connection) : this.#rest());
    }
    return this.#ranking[0];
  }

  /** A try was lost. With no patience there is no other, and the next `choose` fails. */
  lose(connection: Connection, cause: FactflowError): void {
    this.#cause = cause;
    // A loss with a reason is no fault of the server, so the call starts again from the top.
    if (!cause.reason) connection.lost();
    if (cause.reason || this.#patience === 0) this.#left = [];
    else this.#pass(connection);
  }

  /** The server has answered. */
  end(connection: Connection): void {
    connection.found();
    this.forget();
  }

  /** The next wait is for another call, which gets what is left of the servers' absence. */
  forget(): void {
    this.#left = this.#ranking;
    this.#cause = this.#deadline = undefined;
    this.#pause = FIRST_PAUSE_MS;
  }

  /** A call that will not come round again cannot wait for a channel to become ready by itself. */
  #lastResort(): Connection | undefined {
    return this.#left.find((each) => each.isReady()) ?? (this.#patience === 0 ? this.#left[0] : undefined);
  }

  async #open(connection: Connection): Promise<void> {
    if (this.#patience > 0 && this.#left.length === 1) this.#checkPatience();
    if ((await within(GLANCE_MS, connection.open())) === false) this.#pass(connection);
  }

  #pass(connection: Connection): void {
    this.#left = this.#left.filter((other) => other !== connection);
  }

  async #rest(): Promise<void> {
    this.#checkPatience();
    await sleep(this.#pause * (0.5 + Math.random()));
    this.#pause = Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
    this.#left = this.#ranking;
  }

  #checkPatience(): void {
    this.#deadline ??= Math.max(this.made, this.#servers.awaySince ?? performance.now()) + this.#patience;
    if (performance.now() < this.#deadline) return;
    if (this.#cause?.reason) throw this.#cause;
    throw new FactflowError('UNAVAILABLE', this.#cause?.message ?? 'the server does not answer');
  }
}

interface Persistence {
  readonly isWanted?: () => boolean;
  /** Whether the server may rightly take long to answer, so that each loss is an outage of its own. */
  readonly waits?: boolean;
  /** With 0, the call is sent at most once. */
  readonly patience?: number;
}

/** One try. `resent` says whether an earlier one may have reached a server. */
export type Attempt<T> = (connection: Connection, resent: boolean) => Promise<T>;

/** Gives the means to make a call until it is answered or no longer wanted. */
export function persistently<T>(
  servers: Servers,
  call: Attempt<T>,
  { isWanted, waits, patience }: Persistence = {},
): () => Promise<T> {
  const outage = new Outage(servers, { patience });
  return async () => {
    for (let resent = false; ; resent = true) {
      const connection = await outage.choose(isWanted);
      const began = performance.now();
      try {
        const answer = await call(connection, resent);
        outage.end(connection);
        return answer;
      } catch (error) {
        if (!servers.isLost(error)) throw error;
        if (waits && performance.now() - began > REACHED_MS) outage.end(connection);
        outage.lose(connection, error);
      }
    }
  };
}
