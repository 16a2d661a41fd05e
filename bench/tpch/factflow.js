// factflow, embedded and in memory. A refresh is a transaction and the update that it causes.
import assert from 'node:assert/strict';
import { open } from 'factflow';
import { follow, timed } from '../measure.js';
import { ResultCopy } from './rows.js';
import { TABLES } from './schema.js';

const ROWS_EACH = 5000;
const INVERSE = { add: 'retract', retract: 'add' };

const operationsOf = ({ op, tables }) =>
  Object.entries(tables).flatMap(([table, rows]) =>
    rows.flatMap((row) =>
      TABLES[table].columns.map(({ attribute }, i) => [op, row[0], attribute, row[i + 1]]),
    ),
  );

export async function load(tables, workers) {
  const db = await open({ workers });
  const columns = Object.values(TABLES).flatMap((table) => table.columns);
  await db.defineAttributes(columns.map(({ attribute }) => ({ name: attribute, cardinality: 'one' })));
  for (const [table, rows] of Object.entries(tables))
    for (let i = 0; i < rows.length; i += ROWS_EACH)
      await db.transact(operationsOf({ op: 'add', tables: { [table]: rows.slice(i, i + ROWS_EACH) } }));
  // The first query of a process also builds the parser.
  await db.query('[:find ?r :where [?r :r/name]]');
  return db;
}

/** Times a new subscription until its snapshot. No dataflow may be running, because the subscription could share it. */
export async function evaluate(db, datalog) {
  const before = await db.stats();
  assert.equal(before.dataflows, 0);
  const { result: reader, ms } = await timed(() => follow(db, datalog));
  return { reader, ms, work: (await db.stats()).work - before.work };
}

/**
 * Follows one query through the stream, checks its rows after each phase, and then undoes the stream. Returns the
 * milliseconds of the first evaluation, and the mean milliseconds of a refresh in each phase.
 */
export async function measureFactflow(db, { phases }, name, datalog, expected) {
  const { reader, ms: first } = await evaluate(db, datalog);
  const [copy, results] = [new ResultCopy(), { first }];
  copy.apply({ added: reader.rows });
  copy.check(expected.first.rows, name);
  for (const { phase, changes } of phases) {
    const [transactions, updates] = [changes.map(operationsOf), []];
    const { ms } = await timed(async () => {
      for (const ops of transactions) {
        await reader.commit(ops);
        updates.push(reader.last);
      }
    });
    results[phase] = ms / changes.length;
    for (const update of updates) copy.apply(update);
    copy.check(expected[phase].rows, `${name}, after the phase ${phase},`);
  }
  await reader.close();
  for (const { changes } of phases)
    await db.transact(changes.flatMap(({ op, tables }) => operationsOf({ op: INVERSE[op], tables })));
  return results;
}
