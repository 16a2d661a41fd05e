import assert from 'node:assert/strict';
import { open } from 'factflow';
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { Copy, show, sorted } from '../support/copy.js';
import { random, times } from '../support/random.js';
import { SINGLE, UNIVERSE } from './programs.js';

/** The same query with some other constants and arguments, and with other names for its variables. */
export function variant({ text, args }, choices) {
  const suffix = choices.pick(['', 'a', 'b']);
  const vary = (arg) =>
    Array.isArray(arg) ? arg.map(vary) : typeof arg === 'number' ? choices.below(5) : arg;
  const constant = /(?<!:limit|:offset|\(m(?:in|ax)|\{:[\w/]+) [0-4](?=[ \])])/g;
  const [own, rules = ''] = text.split(/(?=:rules)/);
  const varied = own.replace(constant, (same) => (choices.chance(0.5) ? same : ` ${choices.below(5)}`));
  return {
    text: varied.replace(/\?\w+/g, (name) => (rules ? name : name + suffix)) + rules,
    args: args.map(vary),
  };
}

/**
 * Lets readers of variants of a scenario's queries join, leave and stall at random. Each must see what the oracle gives
 * for its own query alone. Returns how many readers were found to share a dataflow with one of another result.
 */
export async function checkSharing({ rules, queries, transactions }, seed = 0) {
  const choices = random(seed);
  const db = await open();
  const facts = new Facts(SINGLE);
  const text = rules.join('\n');
  await db.defineAttributes(SINGLE.map((name) => ({ name, cardinality: 'one' })));
  await db.registerRules(text);
  const variants = queries.flatMap((query) => times(3, () => variant(query, choices)));
  const readers = new Set();
  /** By tx, each variant's rows. */
  const past = new Map();
  let [{ tx }, shared] = [await db.stats(), 0];

  const catchUp = async ({ copy, place }) => {
    do {
      if (copy.tx < tx) await copy.next();
      assert.deepEqual([...copy.rows].sort(), past.get(copy.tx)[place]);
    } while (copy.tx < tx);
  };
  for (const ops of [...transactions, []]) {
    const expected = variants.map((each) =>
      evaluate(facts, each.text, { rules: text, args: each.args, universe: UNIVERSE }),
    );
    past.set(tx, expected.map(sorted));
    for (const [place, query] of variants.entries()) {
      if (choices.chance(0.4))
        readers.add({ place, copy: await Copy.of(db, query.text, { args: query.args }) });
      if (!choices.chance(0.2)) continue;
      const { rows } = await db.query(query.text, { args: query.args });
      if (query.text.includes(':order-by')) assert.deepEqual(rows.map(show), expected[place].map(show));
      else assert.deepEqual(sorted(rows), past.get(tx)[place]);
    }
    const results = new Set([...readers].map(({ place }) => past.get(tx)[place].join()));
    shared += Math.max(0, results.size - (await db.stats()).dataflows);
    for (const reader of readers) {
      if (ops.length === 0 || choices.chance(0.6)) await catchUp(reader);
      if (choices.chance(0.25) && readers.delete(reader)) await reader.copy.subscription.close();
    }
    if (facts.transact(ops)) ({ tx } = await db.transact(ops));
  }
  for (const { copy } of readers) await copy.subscription.close();
  const { arrangedRows, dataflows, facts: count } = await db.stats();
  assert.equal(dataflows, 0);
  assert.ok(arrangedRows <= 3 * count, 'only the indexes of facts are left');
  await db.close();
  return shared;
}
