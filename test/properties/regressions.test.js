// Scenarios that the random search once found to fail, as it shrank them.
import { expect, test } from 'vitest';
import { check } from './scenario.js';

test.each([
  {
    name: 'a key that only has to exist stays present while all its rows are replaced',
    rules: ['[(top (max ?e)) [?e :c ?v]]'],
    queries: [{ text: '[:find ?t ?v :where (top ?t) (top ?other) [?e :one ?v]]', args: [] }],
    transactions: [[['add', 'x', ':one', 4]], [['add', 0, ':c', false]], [['add', 3, ':c', 0]]],
  },
])('$name', async (scenario) => {
  expect(await check(scenario)).toBeGreaterThan(0);
});
