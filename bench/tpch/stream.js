// The initial tables, and a stream of changes that inserts new orders and deletes the oldest in turn.
// A change is one transaction, `{ op, tables }`, that adds or retracts whole orders with their line items.
import { times } from '../../test/support/random.js';
import { generate } from './generate.js';

export const BATCH = 1000;

/** For each phase of the stream, its number of changes and the number of orders in each. */
const PHASES = { 'warm-up': [1000, 1], single: [1000, 1], batch: [4, BATCH] };
const INSERTED = Object.values(PHASES).reduce((sum, [changes, size]) => sum + (changes / 2) * size, 0);

export function streamFor(scale) {
  const tables = generate(scale, INSERTED);
  const lines = new Map(tables.orders.map(([order]) => [order, []]));
  for (const line of tables.lineitem) lines.get(line[1]).push(line);
  const withLines = (orders) => ({ orders, lineitem: orders.flatMap(([order]) => lines.get(order)) });
  const waiting = { add: tables.orders.slice(-INSERTED), retract: tables.orders.slice(0, INSERTED) };
  const change = (op, size) => ({ op, tables: withLines(waiting[op].splice(0, size)) });
  return {
    initial: { ...tables, ...withLines(tables.orders.slice(0, -INSERTED)) },
    phases: Object.entries(PHASES).map(([phase, [changes, size]]) => ({
      phase,
      changes: times(changes, (i) => change(i % 2 ? 'retract' : 'add', size)),
    })),
  };
}
