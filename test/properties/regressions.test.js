// Scenarios that the random search once found to fail, as it shrank them.
import { expect, test } from 'vitest';
import { sorted } from '../support/copy.js';
import { adding, holding } from '../support/databases.js';
import { check } from './scenario.js';

test.each([
  {
    name: 'a key that only has to exist stays present while all its rows are replaced',
    rules: ['[(top (max ?e)) [?e :c ?v]]'],
    queries: [{ text: '[:find ?t ?v :where (top ?t) (top ?other) [?e :one ?v]]', args: [] }],
    transactions: [[['add', 'x', ':one', 4]], [['add', 0, ':c', false]], [['add', 3, ':c', 0]]],
  },
  {
    name: 'a factorised query finds only its arguments',
    rules: [],
    queries: [
      { text: '[:find ?v :in $ ?v]', args: [2], factorised: true },
      { text: '[:find ?v :in $ [?v ...]]', args: [['x']], factorised: true },
    ],
    transactions: [[]],
  },
])('$name', async (scenario) => {
  expect(await check(scenario)).toBeGreaterThan(0);
});

/** Checks a query's rows over some facts against those given, and against the oracle as the facts come one by one. */
async function expectRows(facts, text, rows) {
  const db = await holding(facts);
  expect(sorted((await db.query(text)).rows)).toEqual(sorted(rows));
  await check({ rules: [], queries: [{ text, args: [] }], transactions: adding(facts).map((op) => [op]) });
}

const FACTS = [
  [1, ':a', 2],
  [1, ':a', 3],
  [1, ':b', 3],
  [2, ':a', 2],
];

test.each([
  ['[:find (count ?e) :where [?e ?a ?v]]', [[4]]],
  ['[:find (count ?e) :with ?a ?v :where [?e ?a ?v]]', [[4]]],
  [
    '[:find ?e (sum ?v) :where [?e _ ?v]]',
    [
      [1, 8],
      [2, 2],
    ],
  ],
  ['[:find ?n :where (aggregate [] {?n (count ?e)} [?e ?a ?v])]', [[4]]],
  ['[:find ?n :where (mean ?n) :rules [[(mean (avg ?v)) [?e ?a ?v]]]]', [[2.5]]],
])('a ring aggregate reads a lone variable attribute: %s', (text, rows) => expectRows(FACTS, text, rows));

test.each([
  ['[(get-else $ ?e :a 0)]', 1],
  ['[(get-some $ ?e :a :b)]', 1],
  ['[(get-some $ ?e :a :b) [?attribute]]', 1],
  ['[(get-some $ ?e :a :b) [?item ...]]', 3],
  ['[(tuple [1 2] [1 3]) [[?x]]]', 1],
  ['[(tuple [1 2] [1 3]) [[?x ...] ...]]', 3],
  // A blank is a variable of its own, so it does tell bindings apart.
  ['[(get-else $ ?e :a 0) _]', 2],
  ['[(get-some $ ?e :a :b) [_ ...]]', 3],
  ['[(tuple [1 2] [1 3]) [[?x _]]]', 2],
])('a value that no variable takes is no binding of its own: %s counts %i', (clause, count) =>
  expectRows(FACTS, `[:find (count ?e) :where [?e :b 3] ${clause}]`, [[count]]),
);
