import assert from 'node:assert/strict';
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { Copy, show, sorted } from '../support/copy.js';
import { checkpoint, FakeDisk } from '../support/disk.js';
import { random } from '../support/random.js';
import { SINGLE, UNIVERSE } from './programs.js';

/**
 * Runs a scenario's queries as views, among checkpoints, losses of power, readers who leave and resume, and queries of
 * the past. All must agree with the oracle. Returns the rows compared.
 */
export async function checkRestarts({ rules, queries, transactions, leavesNothing }, seed = 0) {
  const choices = random(seed);
  const text = rules.join('\n');
  const facts = new Facts(SINGLE);
  let disk = new FakeDisk();
  let db = await disk.open();
  await db.defineAttributes(SINGLE.map((name) => ({ name, cardinality: 'one' })));
  await db.registerRules(text);
  const readers = [];
  /** By tx, each query's rows. */
  const past = new Map();
  const clearing = transactions.flat().map((op) => ['retractEntity', op[1] ?? op[':db/id']]);
  let compared = 0;

  const subscribe = (i, after) => {
    const options = { args: queries[i].args, progress: true, after };
    return choices.chance(0.7)
      ? db.subscribeView(`view ${i}`, options)
      : db.subscribe(queries[i].text, options);
  };
  const catchUp = async (i, tx) => {
    const reader = readers[i];
    reader.subscription ??= subscribe(i, reader.cursor);
    while (reader.tx < tx) {
      const before = reader.tx;
      await reader.next();
      assert.equal(reader.tx, before + 1, 'every commit is replayed');
      if (past.has(reader.tx)) assert.deepEqual([...reader.rows].sort(), past.get(reader.tx)[i]);
    }
  };

  for (const [step, ops] of [...transactions, clearing].entries()) {
    for (const [i, query] of queries.entries()) {
      if (step < (query.from ?? 0) || readers[i]) continue;
      await db.createView(`view ${i}`, query.text, { checkpoint: choices.chance(0.9) });
      await (readers[i] = new Copy(subscribe(i))).next();
    }
    if (!facts.transact(ops)) {
      await assert.rejects(db.transact(ops), { reason: 'CAS_MISMATCH' });
      continue;
    }
    const { tx } = await db.transact(ops);
    const expected = queries.map(({ text: query, args }) =>
      evaluate(facts, query, { rules: text, args, universe: UNIVERSE }).map(show).sort(),
    );
    past.set(tx, expected);
    compared += expected.flat().length;

    if (choices.chance(0.5)) await checkpoint(db);
    if (choices.chance(0.4)) {
      const [old, left] = [db, disk.afterPowerLoss()];
      await old.close();
      db = await (disk = left).open();
      for (const reader of readers.filter(Boolean)) reader.subscription = undefined;
    }
    for (const [i, reader] of readers.entries()) {
      if (!reader) continue;
      const { args } = queries[i];
      const asOf = choices.pick([...past.keys()]);
      const then = choices.chance(0.7)
        ? db.queryView(`view ${i}`, { args, asOf })
        : db.query(queries[i].text, { args, asOf });
      assert.deepEqual(sorted((await then).rows), past.get(asOf)[i]);
      assert.deepEqual(sorted((await db.queryView(`view ${i}`, { args })).rows), expected[i]);
      if (ops === clearing || choices.chance(0.5)) await catchUp(i, tx);
      if (!choices.chance(0.3)) continue;
      await reader.subscription?.close();
      reader.subscription = undefined;
    }
    assert.deepEqual(disk.warnings, []);
  }
  if (leavesNothing) assert.equal((await db.stats()).arrangedRows, 0, 'with no facts, views hold no rows');
  for (const [i, reader] of readers.entries()) if (reader) await db.dropView(`view ${i}`);
  for (const reader of readers) await reader?.subscription?.close();
  const { arrangedRows, dataflows } = await db.stats();
  assert.deepEqual({ arrangedRows, dataflows }, { arrangedRows: 0, dataflows: 0 });
  await db.close();
  return compared;
}
