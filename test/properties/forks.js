import assert from 'node:assert/strict';
import { openCore } from '../../dist/src/database/index.js';
import { nameOf } from '../naive/edn.js';
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { Copy, sorted } from '../support/copy.js';
import { embed } from '../support/cores.js';
import { eventually, fated } from '../support/fates.js';
import { random, times } from '../support/random.js';
import { SINGLE, UNIVERSE } from './programs.js';
import { variant } from './sharing.js';

const FATES = ['moved', 'moved', 'moved', 'cancelled', 'failed', undefined];
const CODES = { cancelled: 'CANCELLED', failed: 'RESOURCE_EXHAUSTED' };

function copyOf(facts) {
  return Object.assign(new Facts(SINGLE), { all: [...facts.all] });
}

/**
 * Runs every kind of read beside a scenario's views and subscriptions. Each read is cancelled, fails or moves to a fork
 * at a random point, and commits go on meanwhile. Every answer and every live stream must agree with the oracle.
 * Returns how many reads ended in each way.
 */
export async function checkForks({ rules, queries, transactions }, seed = 0) {
  const choices = random(seed);
  const db = embed(await openCore({ workers: 1 }));
  const [facts, text] = [new Facts(SINGLE), rules.join('\n')];
  await db.defineAttributes(SINGLE.map((name) => ({ name, cardinality: 'one' })));
  await db.registerRules(text);
  const variants = queries.flatMap(({ text: own, args }) => [
    { text: own, args },
    ...times(2, () => variant({ text: own, args }, choices)),
  ]);
  const rowsOf = (state, { text: query, args }) =>
    evaluate(state, query, { rules: text, args, universe: UNIVERSE });
  /** The facts after each commit of a transaction. Other commits only create or drop views. */
  const past = [{ tx: (await db.stats()).tx, facts: copyOf(facts), rows: new Map() }];
  const expected = (tx, query) => {
    const { facts: then, rows } = past.findLast((each) => each.tx <= tx);
    return rows.get(query) ?? rows.set(query, sorted(rowsOf(then, query))).get(query);
  };
  const [readers, views, unfinished, ends] = [[], new Map(), [], { answered: 0, stopped: 0, refused: 0 }];
  const follow = async (copy, query, tx) => {
    do {
      const before = copy.tx;
      await copy.next();
      assert.ok(copy.tx === before + 1 || copy.updates === 1, 'every commit has its update');
      assert.deepEqual([...copy.rows].sort(), expected(copy.tx, query));
    } while (copy.tx < tx);
  };

  const reads = {
    async present(on, query) {
      const { tx } = past.at(-1);
      assert.deepEqual(sorted((await on.query(query.text, { args: query.args })).rows), expected(tx, query));
    },
    async past(on, query) {
      const { tx: asOf } = choices.pick(past);
      const { tx, rows } = await on.query(query.text, { args: query.args, asOf });
      assert.deepEqual([tx, sorted(rows)], [asOf, expected(asOf, query)]);
    },
    async whatIf(on, query) {
      const [ops, base] = [
        choices.pick(transactions),
        choices.chance(0.8) ? past.at(-1) : choices.pick(past),
      ];
      const asked = on.query(query.text, {
        args: query.args,
        with: ops,
        asOf: base === past.at(-1) ? undefined : base.tx,
      });
      const copy = copyOf(base.facts);
      if (copy.transact(ops))
        return assert.deepEqual(sorted((await asked).rows), sorted(rowsOf(copy, query)));
      const error = await asked.then(
        () => assert.fail('the transaction should be refused'),
        (refusal) => refusal,
      );
      if (error.reason !== 'CAS_MISMATCH') throw error;
      ends.refused++;
    },
    async why(on, query) {
      const row = rowsOf(facts, query).find((each) => each.every((value) => typeof value !== 'object'));
      if (row && !query.text.includes('pull'))
        assert.deepEqual((await on.why(query.text, row, { args: query.args })).values, row);
    },
    async impact(on) {
      const gone = choices.shuffled(facts.all).slice(0, 3);
      const [before, after, known] = [copyOf(facts), copyOf(facts), [...views]];
      after.all = after.all.filter((fact) => !gone.includes(fact));
      const { views: changed } = await on.impact(gone.map(([e, a, v]) => [e, nameOf(a), v]));
      for (const [name, query] of known) {
        const { added = [], removed = [] } = changed.find((view) => view.name === name) ?? {};
        const kept = sorted(rowsOf(before, query)).filter((row) => !sorted(removed).includes(row));
        assert.deepEqual([...kept, ...sorted(added)].sort(), sorted(rowsOf(after, query)));
      }
    },
    async subscribe(on, query) {
      const [{ tx }, copy] = [
        past.at(-1),
        new Copy(on.subscribe(query.text, { args: query.args, progress: true })),
      ];
      await follow(copy, query, -1);
      assert.equal(past.findLast((each) => each.tx <= copy.tx).tx, tx, 'the snapshot is that of the call');
      readers.push({ copy, query });
    },
    async resume(on) {
      const [{ copy, query } = {}] = readers.splice(choices.below(Math.max(1, readers.length)), 1);
      if (!copy) return;
      void copy.subscription.close();
      copy.subscription = on.subscribe(query.text, { args: query.args, progress: true, after: copy.cursor });
      await db.transact([]);
      await follow(copy, query, -1);
      readers.push({ copy, query });
    },
    async createView(on, query) {
      const name = `view ${choices.below(1e9)}`;
      await on.createView(name, query.text);
      if (query.args.length === 0) views.set(name, query);
    },
  };

  for (const ops of transactions) {
    for (let left = choices.between(1, 4); left > 0; left--) {
      const [fate, kind] = [choices.pick(FATES), choices.pick(Object.keys(reads))];
      const on = fate ? fated(db, fate, choices.below(2 ** choices.below(7))) : db;
      const read = reads[kind](on, choices.pick(variants)).then(
        () => ends.answered++,
        (error) => {
          if (error.code !== CODES[fate] || !fate) throw error;
          ends.stopped++;
        },
      );
      read.catch(() => undefined);
      unfinished.push(read);
    }
    if (choices.chance(0.3)) await Promise.all(unfinished.splice(0));
    if (facts.transact(ops))
      past.push({ ...(await db.transact(ops)), facts: copyOf(facts), rows: new Map() });
  }
  await Promise.all(unfinished);
  const { tx } = await db.transact([]);
  for (const { copy, query } of readers) await follow(copy, query, tx);
  for (const [name, query] of views)
    assert.deepEqual(sorted((await db.queryView(name)).rows), expected(tx, query));
  for (const { copy } of readers) await copy.subscription.close();
  for (const { name, failure } of await db.listViews()) assert.ok(!failure && (await db.dropView(name)));
  await eventually(async () => {
    const { dataflows, subscriptions, facts: count } = await db.stats();
    assert.deepEqual([dataflows, subscriptions, count], [0, 0, facts.all.length]);
  });
  await db.close();
  return ends;
}
