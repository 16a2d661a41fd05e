// Rendezvous hashing. Every client ranks the servers alike, whatever its language and the order of its list, so
// identical subscriptions meet on one server and share their work. When a server goes down, only its own keys move.
import { createHash } from 'node:crypto';
import { type Datum, toEdn } from '../../src/protocol/index.js';

export function score(address: string, key: string): number {
  return createHash('sha256').update(`${address}\n${key}`).digest().readUIntBE(0, 6);
}

/** The addresses in the order in which to try them. */
export function rank(addresses: readonly string[], key: string): string[] {
  return addresses
    .map((address) => ({ address, points: score(address, key) }))
    .sort((a, b) => b.points - a.points || (a.address < b.address ? -1 : 1))
    .map(({ address }) => address);
}

/** Reorders the first `spread` servers of the database's `ranking` by a hash of the subscription's arguments. */
export function rankForSubscription(
  ranking: readonly string[],
  database: string,
  args: Datum[],
  spread: number,
): readonly string[] {
  if (args.length === 0 || ranking.length === 1) return ranking;
  return [...rank(ranking.slice(0, spread), `${database}\n${toEdn(args)}`), ...ranking.slice(spread)];
}
