import { type Datum, FactflowError } from '../../src/protocol/index.js';
import { Connection } from './connection.js';
import type { Destination } from './options.js';
import { rank, rankForSubscription } from './placement.js';
import { Seen } from './seen.js';
import { withTimeout } from './timeout.js';

/** How long `connect` waits for a server before it tries the next as well. */
const HEAD_START_MS = 250;

/** The servers of one database, with the state that all of a client's calls share. */
export class Servers {
  /** The retry period: for how many milliseconds a call is retried while every server is down. */
  readonly retryMs: number;
  /** The servers, in the order in which the database's calls try them. */
  readonly ranking: readonly Connection[];
  readonly seen = new Seen();
  readonly #destination: Destination;
  /** The same connections as `ranking` and in the same order, keyed by address. */
  readonly #connections = new Map<string, Connection>();

  private constructor(destination: Destination) {
    this.retryMs = destination.retry;
    this.#destination = destination;
    for (const address of rank(destination.addresses, destination.database))
      this.#connections.set(address, new Connection(address, destination, this.seen));
    this.ranking = [...this.#connections.values()];
  }

  static async open(destination: Destination): Promise<Servers> {
    const servers = new Servers(destination);
    if (await anyAnswers(servers.ranking)) return servers;
    const causes = destination.tls ? await Promise.all(servers.ranking.map((each) => each.ping())) : [];
    const odd = causes.findIndex((cause) => cause && !cause.includes('ECONNREFUSED'));
    servers.close();
    throw new FactflowError(
      'UNAVAILABLE',
      odd >= 0
        ? `cannot connect to ${servers.ranking[odd].address} with TLS: ${causes[odd]}`
        : `no server answers at ${destination.addresses.join(', ')}; start one with "factflow serve", or pass tls (--tls) if it uses that`,
    );
  }

  /** The time since which every server has been down, or undefined if any server is up. */
  get downSince(): number | undefined {
    const latest = Math.max(...this.ranking.map(({ downSince }) => downSince ?? Infinity));
    return latest < Infinity ? latest : undefined;
  }

  /** The order in which a subscription with these arguments tries the servers. */
  rankingFor(args: Datum[]): Connection[] {
    const { database, spread } = this.#destination;
    return rankForSubscription([...this.#connections.keys()], database, args, spread).map((address) =>
      this.#connections.get(address)!,
    );
  }

  /** Whether a failure came from losing the server or the connection, or from an expired token that can be renewed. */
  isRetryable(error: unknown): error is FactflowError {
    if (!(error instanceof FactflowError)) return false;
    const { code, message, reason } = error;
    if (reason) return reason === 'TOKEN_EXPIRED' && typeof this.#destination.token === 'function';
    return (
      code === 'UNAVAILABLE' ||
      code === 'CANCELLED' ||
      (code === 'INTERNAL' && message.includes('RST_STREAM'))
    );
  }

  close(): void {
    for (const connection of this.ranking) connection.close();
  }
}

/** Whether any server answers. As a last resort, a connected but unhealthy one counts, since it may recover. */
async function anyAnswers(ranking: readonly Connection[]): Promise<boolean> {
  const tries: Promise<boolean>[] = [];
  for (const connection of ranking) {
    const opened = connection.open();
    tries.push(opened);
    if (await withTimeout(HEAD_START_MS, Promise.race([anyTrue(tries), opened]))) return true;
  }
  return (await anyTrue(tries)) || ranking.some((connection) => connection.isReady());
}

function anyTrue(tries: readonly Promise<boolean>[]): Promise<boolean> {
  return new Promise((resolve) => {
    for (const each of tries) void each.then((result) => result && resolve(true));
    void Promise.all(tries).then(() => resolve(false));
  });
}
