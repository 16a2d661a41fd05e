import assert from 'node:assert/strict';
import { FactorisedResult, open } from 'factflow';
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { Copy, show } from '../support/copy.js';
import { random, times } from '../support/random.js';
import { history, ProgramWriter, SINGLE, UNIVERSE } from './programs.js';

/** A copy of the factors, which must keep the contract too, and of the rows that they stand for. */
class FactorisedCopy extends Copy {
  #result = new FactorisedResult();

  async next() {
    this.#result.apply(await super.next());
  }

  async after(commit) {
    const tuples = await super.after(commit);
    const rows = [...this.#result];
    assert.equal(this.#result.count(), rows.length);
    assert.equal(tuples.length === 0, rows.length === 0);
    return rows.map(show).sort();
  }
}

/** The same program and changes for every `batchSize`. A query joins before the transaction `from`. */
export function scenario(seed, batchSize, kind = { Writer: ProgramWriter, history }) {
  const choices = random(seed);
  const program = new kind.Writer(choices);
  const queries = times(2, () => ({ ...program.query(), from: choices.pick([0, 0.3, 0.6]) }));
  const ops = kind.history(choices, 72);
  const transactions = times(Math.ceil(ops.length / batchSize), (i) =>
    ops.slice(i * batchSize, (i + 1) * batchSize),
  );
  return {
    rules: program.rules,
    queries: queries.map((query) => ({ ...query, from: Math.floor(query.from * transactions.length) })),
    transactions,
    leavesNothing: program.leavesNothing,
  };
}

/** Compares subscriptions and fresh queries with the oracle after each transaction. Returns the rows compared. */
export async function check({ rules, queries, transactions, leavesNothing }, opening = open) {
  const db = await opening();
  const facts = new Facts(SINGLE);
  const text = rules.join('\n');
  await db.defineAttributes(SINGLE.map((name) => ({ name, cardinality: 'one' })));
  await db.registerRules(text);
  const copies = [];
  let compared = 0;
  const clearing = transactions.flat().map((op) => ['retractEntity', op[1] ?? op[':db/id']]);
  for (const [step, ops] of [...transactions, clearing].entries()) {
    for (const [i, { text, args, factorised, from = 0 }] of queries.entries()) {
      if (step >= from)
        copies[i] ??= await (factorised ? FactorisedCopy : Copy).of(db, text, { args, factorised });
    }
    if (!facts.transact(ops)) {
      await assert.rejects(db.transact(ops), { reason: 'CAS_MISMATCH' });
      continue;
    }
    const commit = await db.transact(ops);
    for (const [i, query] of queries.entries()) {
      const expected = evaluate(facts, query.text, { rules: text, args: query.args, universe: UNIVERSE }).map(
        show,
      );
      compared += expected.length;
      if (copies[i]) assert.deepEqual(await copies[i].after(commit), expected.toSorted());
      if (step % 8 !== 2 && step !== transactions.length - 1) continue;
      assert.doesNotMatch((await db.explain(query.text, { args: query.args })).text, /undefined/);
      const rows = (await db.query(query.text, { args: query.args })).rows.map(show);
      if (query.text.includes(':order-by')) assert.deepEqual(rows, expected);
      else assert.deepEqual(rows.sort(), expected.sort());
    }
  }
  if (leavesNothing)
    assert.equal((await db.stats()).arrangedRows, 0, 'with no facts, live queries hold no rows');
  for (const copy of copies) await copy?.subscription.close();
  const { arrangedRows, dataflows } = await db.stats();
  assert.deepEqual({ arrangedRows, dataflows }, { arrangedRows: 0, dataflows: 0 });
  await db.close();
  return compared;
}

/** Drops queries, rules, transactions and operations for as long as the scenario still fails in the same way. */
export async function shrink(failing, error, run = check) {
  const without = (items) => items.map((_, i) => items.toSpliced(i, 1));
  const smaller = ({ rules, queries, transactions }) => [
    ...without(queries).map((queries) => ({ queries })),
    ...without(transactions)
      .reverse()
      .map((transactions) => ({ transactions })),
    ...without(rules).map((rules) => ({ rules })),
    ...transactions.flatMap((ops, i) =>
      without(ops).map((rest) => ({ transactions: transactions.with(i, rest) })),
    ),
  ];
  for (const change of smaller(failing)) {
    const candidate = { ...failing, ...change };
    const same = await run(candidate).then(
      () => false,
      (other) =>
        other.code === error.code && (other.code === 'ERR_ASSERTION' || other.message === error.message),
    );
    if (same) return shrink(candidate, error, run);
  }
  return failing;
}

/** What a check gives for a scenario. If it fails, the error holds the least scenario that fails alike. */
export async function runOrShrink(seed, generated, run = check) {
  try {
    return await run(generated);
  } catch (cause) {
    const shrunk = JSON.stringify(await shrink(generated, cause, run), null, 1);
    throw new Error(`Seed ${seed} fails. Keep this as a test:\n${shrunk}`, { cause });
  }
}
