import { describe, expect, test } from 'vitest';
import { Facts } from '../naive/facts.js';
import { adding, holding } from '../support/databases.js';
import { throughWorkers } from '../support/workers.js';
import { times } from '../support/random.js';
import { aggregating } from './aggregates.js';
import { Checker, checkProofs } from './proofs.js';
import { checkRestarts } from './restarts.js';
import { check, runOrShrink, scenario } from './scenario.js';
import { checkSharing } from './sharing.js';

// FACTFLOW_SEEDS=5000 npm test searches further.
const SEEDS = Number(process.env.FACTFLOW_SEEDS ?? 80);
const GROUP = 20;

const checkOrShrink = (seed, batchSize, kind, run) => runOrShrink(seed, scenario(seed, batchSize, kind), run);

/** The sum of what the checks of a group of seeds give. */
async function sumOverGroup(first, checkSeed) {
  let sum = 0;
  for (let seed = first; seed < first + GROUP; seed++) sum += await checkSeed(seed);
  return sum;
}

describe('random programs agree with the naive evaluator after every transaction', () => {
  test.each(times(Math.ceil(SEEDS / GROUP), (i) => i * GROUP))('from seed %i', async (first) => {
    const rows = await sumOverGroup(first, (seed) => checkOrShrink(seed, 6));
    expect(rows).toBeGreaterThan(GROUP);
  });

  test.each([1, 5, 72])('when the same changes come %i at a time', async (batchSize) => {
    const rows = await sumOverGroup(1000, (seed) => checkOrShrink(seed, batchSize));
    expect(rows).toBeGreaterThan(GROUP);
  });
});

describe('random view trees, chains, running sums and thresholds agree with it too', () => {
  test.each(times(Math.ceil(SEEDS / GROUP), (i) => i * GROUP))('from seed %i', async (first) => {
    const rows = await sumOverGroup(first, (seed) => checkOrShrink(seed, [2, 6, 18][seed % 3], aggregating));
    expect(rows).toBeGreaterThan(GROUP);
  });
});

describe('they do so when worker threads run every join that has two items to divide', () => {
  test.each(times(Math.ceil(SEEDS / GROUP / 4), (i) => i * GROUP))('from seed %i', async (first) => {
    const workers = throughWorkers({ morselWork: 1, minMorsels: 1 });
    await sumOverGroup(first, (seed) =>
      checkOrShrink(seed, 18, seed % 2 ? aggregating : undefined, (generated) =>
        check(generated, workers.open),
      ),
    );
    expect(workers.morsels).toBeGreaterThan(10 * GROUP);
  });
});

describe('as views, they do so across checkpoints and restarts, when resumed, and as of earlier commits', () => {
  test.each(times(Math.ceil(SEEDS / GROUP / 2), (i) => i * GROUP))('from seed %i', async (first) => {
    const rows = await sumOverGroup(first, (seed) => {
      const kind = seed % 2 === 0 ? aggregating : undefined;
      return checkOrShrink(seed, 6, kind, (generated) => checkRestarts(generated, seed));
    });
    expect(rows).toBeGreaterThan(GROUP);
  });
});

describe('readers who share dataflows, and join, leave and stall, each see what they would alone', () => {
  test.each(times(Math.ceil(SEEDS / GROUP / 2), (i) => i * GROUP))('from seed %i', async (first) => {
    const sharing = await sumOverGroup(first, (seed) => {
      const kind = seed % 4 === 0 ? aggregating : undefined;
      return checkOrShrink(seed, 9, kind, (generated) => checkSharing(generated, seed));
    });
    expect(sharing).toBeGreaterThan(0);
  });
});

describe('each step of a proof follows from the facts, the rules and its premises', () => {
  test.each(times(Math.ceil(SEEDS / GROUP / 2), (i) => i * GROUP))('from seed %i', async (first) => {
    const kinds = new Set();
    for (let seed = first; seed < first + GROUP; seed++)
      for (const kind of await checkOrShrink(seed, 6, seed % 4 === 0 ? aggregating : undefined, checkProofs))
        kinds.add(kind);
    expect([...kinds]).toEqual(expect.arrayContaining(['fact', 'rule', 'aggregate', 'binding']));
  });
});

test.each([
  ['a premise is missing', (step) => step.premises.pop(), /not enough/],
  ['a fact is made up', (step) => (step.premises[0].values[2] = 9), /not in the database/],
  ['a step rests on itself', (step) => step.premises.push(step), /rests on itself/],
  ['a rule is made up', (step) => (step.clause = '[(path ?a ?c) [?a :to ?b] [?c :to _]]'), /nobody wrote/],
])('the check of proofs notices if %s', async (_, spoil, message) => {
  const [edges, facts] = [
    [
      [1, ':to', 2],
      [2, ':to', 3],
    ],
    new Facts(),
  ];
  const rules = '[(path ?a ?b) [?a :to ?b]] [(path ?a ?c) [?a :to ?b] (path ?b ?c)]';
  const query = { text: '[:find ?c :where (path 1 ?c)]', args: [] };
  facts.transact(adding(edges));
  const proof = await (await holding(edges, rules)).why(query.text, [3]);
  new Checker(facts, rules, query).check(proof);
  spoil(proof.premises[0]);
  expect(() => new Checker(facts, rules, query).check(proof)).toThrow(message);
});

test('the programs use every construct', () => {
  const text = JSON.stringify(times(SEEDS, (seed) => scenario(seed, 6)));
  const constructs = `(or (or-join (and (not (not-join (aggregate (pull (missing? (get-else (get-some (ground (tuple
    (count (count-distinct (sum (avg (median (variance (stddev (distinct (min (max :in :with :rules :order-by
    :limit :offset {:find ...] [[?v :_a retractEntity cas :db/id`;
  expect(constructs.split(/\s+/).filter((construct) => !text.includes(construct))).toEqual([]);
});
