import assert from 'node:assert/strict';
import { open } from 'factflow';
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { show } from '../support/copy.js';
import { random, times } from '../support/random.js';
import { SINGLE, UNIVERSE } from './programs.js';
import { variant } from './sharing.js';

/**
 * Reads variants of a scenario's queries again and again, so that they are prepared. Between reads it commits, replaces
 * rules, changes declarations, and creates and drops views that the reads could use. Returns the rows compared.
 */
export async function checkPrepared({ rules, queries, transactions }, seed = 0) {
  const choices = random(seed);
  const [db, facts] = [await open(), new Facts(SINGLE)];
  let text = rules.join('\n');
  await db.defineAttributes(SINGLE.map((name) => ({ name, cardinality: 'one' })));
  await db.registerRules(text);
  const variants = queries.flatMap((query) => [query, ...times(2, () => variant(query, choices))]);
  const viewed = queries.find(({ args }) => args.length === 0);
  let [compared, hasView] = [0, false];

  const replaceRules = async () => {
    const next = variant({ text: rules.join('\n'), args: [] }, choices).text;
    await db.registerRules((text = next), { replace: true });
  };
  const redeclare = () =>
    db.defineAttributes(SINGLE.map((name) => ({ name, cardinality: 'one', ttl: 1e9 + choices.below(9) })));
  const toggleView = () => {
    hasView = !hasView;
    return hasView ? db.createView('v', viewed.text) : db.dropView('v');
  };

  for (const ops of transactions) {
    if (facts.transact(ops)) await db.transact(ops);
    if (rules.length > 0 && choices.chance(0.15)) await replaceRules();
    if (choices.chance(0.15)) await redeclare();
    if (viewed && choices.chance(0.25)) await toggleView();
    for (const { text: query, args } of variants.filter(() => choices.chance(0.6))) {
      const expected = evaluate(facts, query, { rules: text, args, universe: UNIVERSE }).map(show);
      const rows = (await db.query(query, { args })).rows.map(show);
      if (query.includes(':order-by')) assert.deepEqual(rows, expected);
      else assert.deepEqual(rows.sort(), expected.sort());
      compared += rows.length;
    }
  }
  await db.close();
  return compared;
}
