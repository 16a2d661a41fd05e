import { keyword } from 'factflow';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Arrangements } from '../../dist/src/arrangements/index.js';
import { Engine } from '../../dist/src/dataflow/index.js';
import { instanceOf } from '../../dist/src/language/index.js';
import { adding, holding, rowsOf, workOf } from '../support/databases.js';
import { times } from '../support/random.js';

const ORDERS = times(300, (i) => [
  [i, ':by', i % 30],
  [i, ':total', i],
]).flat();
const TOTALS = '[:find ?t :in $ ?u :where [?o :by ?u] [?o :total ?t]]';

afterEach(() => vi.restoreAllMocks());

/** Gives a function that returns how many queries have been planned since it was last called. */
function countingPlans() {
  const spies = ['plan', 'prepare'].map((method) => vi.spyOn(Engine.prototype, method));
  return () => spies.reduce((count, spy) => count + spy.mock.calls.splice(0).length, 0);
}

describe('reads of one shape are planned twice, however many there are', () => {
  test.each([
    ['arguments', (u) => [TOTALS, u]],
    ['constants and names', (u) => [`[:find ?t${u} :where [?o :total ?t${u}] [?o :by ${u}]]`]],
    ['lists', (u) => ['[:find ?t :in $ [?u ...] :where [?o :by ?u] [?o :total ?t]]', [u, -1]]],
  ])('with different %s', async (_, read) => {
    const [db, plans] = [await holding(ORDERS), countingPlans()];
    for (let u = 0; u < 30; u++)
      expect((await rowsOf(db, ...read(u))).flat().sort((a, b) => a - b)).toEqual(
        times(10, (i) => 30 * i + u),
      );
    expect(plans()).toBe(2);
  });

  test('with an aggregate, across commits', async () => {
    const [db, plans] = [await holding(ORDERS), countingPlans()];
    for (let u = 0; u < 30; u++) {
      await db.transact([{ ':db/id': `new ${u}`, ':by': u, ':total': 1 }]);
      expect(await rowsOf(db, TOTALS.replace('?t', '(sum ?t)'), u)).toEqual([[1351 + 10 * u]]);
    }
    expect(plans()).toBe(2);
  });
});

test('a prepared read is planned again when a rule or a declaration changes, or most facts do', async () => {
  const db = await holding(ORDERS, '[(total ?u ?t) [?o :by ?u] [?o :total ?t]]');
  const plans = countingPlans();
  const plansAfter = async (change) => {
    await change;
    plans();
    for (const u of [1, 2, 3, 4]) await db.query('[:find ?t :in $ ?u :where (total ?u ?t)]', { args: [u] });
    return plans();
  };
  await plansAfter();
  expect(await plansAfter(db.transact([['add', 'one', ':by', 1]]))).toBe(0);
  expect(await plansAfter(db.defineAttributes([{ name: ':by', cardinality: 'one' }]))).toBe(1);
  expect(await plansAfter(db.transact(times(400, (i) => ['add', -i, ':total', 0.5])))).toBe(1);
  expect(await plansAfter(db.registerRules('[(total ?u ?t) [?u :total ?t]]', { replace: true }))).toBe(2);
  expect(await rowsOf(db, '[:find ?t :in $ ?u :where (total ?u ?t)]', 7)).toEqual([[7]]);
});

test('a prepared read gives the errors and warnings of a first read, and only its own', async () => {
  const db = await holding([...ORDERS, ['odd', ':by', 'ann'], ['odd', ':total', 'text']], undefined, {
    limits: { resultRows: 50 },
  });
  const read = (...args) =>
    db.query('[:find ?n :in $ [?u ...] :where [?o :by ?u] [?o :total ?t] [(inc ?t) ?n]]', { args });
  for (const u of [1, 2, 3]) await read([u]);
  expect((await read(['ann'])).warnings).toHaveLength(1);
  expect((await read([4])).warnings).toEqual([]);
  await expect(read()).rejects.toThrow('the query takes 1 argument');
  await expect(read(5)).rejects.toThrow('args[0] does not fit');
  await expect(read(times(6, (u) => u))).rejects.toThrow('50 rows (resultRows)');
  expect((await read([6])).rows).toHaveLength(10);
});

test('values that suit the prepared plan badly cost no more than a bounded amount of extra work', async () => {
  const people = times(60_000, (i) => [
    [i, ':country', i > 1 ? 'CH' : 'LI'],
    [i, ':knows', i + 1],
    [i, ':city', i < 59_999 ? 'Bern' : 'Chur'],
  ]);
  const db = await holding(people.flat());
  const query =
    '[:find ?a :in $ ?country ?city :where [?a :country ?country] [?a :knows ?b] [?b :city ?city]]';
  for (const args of times(6, (i) => (i % 2 ? ['CH', 'Chur'] : ['LI', 'Bern'])))
    expect(await workOf(db, () => db.query(query, { args }))).toBeLessThan(140_000);
});

test('an attribute that is an argument does not make reads copy every attribute', async () => {
  const db = await holding(ORDERS);
  for (const name of [':by', ':total', ':by', ':total']) {
    const read = () => db.query('[:find ?e :in $ ?a :where [?e ?a 299]]', { args: [keyword(name)] });
    expect(await workOf(db, read)).toBeLessThan(20);
  }
});

test('the cache is bounded, and holds no rows between reads', async () => {
  const db = await holding(ORDERS);
  const readShapes = async (first, count) => {
    for (let i = first; i < first + count; i++)
      for (const u of [1, 2])
        await db.query(`[:find ?o :in $ ?u :where [?o :by ?u] :limit ${1 + i}]`, { args: [u] });
    const { arrangements, arrangedRows } = await db.stats();
    return { arrangements, arrangedRows };
  };
  const { arrangedRows } = await db.stats();
  const full = await readShapes(0, 260);
  expect(full.arrangedRows).toBe(arrangedRows);
  expect(await readShapes(260, 40)).toEqual(full);
});

describe('a read whose :find is all bound stops at its first witness', () => {
  const RULES = {
    'a join': '[(linked ?a ?b) [?a :all ?x] [?x :to ?y] [?b :all ?y]]',
    'right recursion': '[(linked ?a ?b) [?a :to ?b]] [(linked ?a ?b) [?a :to ?x] (linked ?x ?b)]',
    'left recursion': '[(linked ?a ?b) [?a :to ?b]] [(linked ?a ?b) (linked ?a ?x) [?x :to ?b]]',
    'double recursion': '[(linked ?a ?b) [?a :to ?b]] [(linked ?a ?b) (linked ?a ?x) (linked ?x ?b)]',
  };
  test.each(Object.entries(RULES))('through %s', async (_, rules) => {
    const db = await holding(
      times(5000, (i) => [i, ':to', (i + 1) % 5000]),
      rules,
    );
    await db.transact(adding(times(5000, (i) => times(7, (a) => [a, ':all', i])).flat()));
    for (let a = 0; a < 4; a++) {
      const check = async () =>
        expect(await rowsOf(db, '[:find ?b :in $ ?a ?b :where (linked ?a ?b)]', a, a + 3)).toEqual([[a + 3]]);
      expect(await workOf(db, check)).toBeLessThan(300);
    }
  });
});

describe('a text that differs from an earlier one only in its constants', () => {
  test('is not parsed', () => {
    const text = (name, n, day) =>
      `[:find ?e :where [?e :name "${name}"] ; 1 "x"\n [?e :n ${n}] [?e :on #inst "${day}"] :limit 5]`;
    const [first, second] = [text('a', 1, '2020'), text('b\\"', '-2.5e1', '2021-03')].map(instanceOf);
    expect(second.syntax).toBe(first.syntax);
    expect(new Set(second.constants)).toEqual(new Set(['b"', -25, new Date('2021-03-01')]));
  });

  test.each([
    ['a limit', (n) => `[:find ?t :where [_ :total ?t] :order-by ?t :limit ${n}]`],
    ['a list', (n) => `[:find ?t :where [(ground [0 1 ${n - 1}]) [?t ...]]]`],
    ['a rule', (n) => `[:find ?t :where (low ?t) :rules [[(low ?t) [_ :total ?t] [(< ?t ${n})]]]]`],
    ['a test beside a discarded literal', (n) => `[:find ?t :where [_ :total ?t] [(< ?t #_ 7 ${n})]]`],
  ])('gives its own rows if the constant is in %s', async (_, text) => {
    const db = await holding(ORDERS);
    for (const n of [2, 3, 2, 3]) expect(await rowsOf(db, text(n))).toHaveLength(n);
  });

  test.each([
    ['"a"', '"\\q"', '[(= ?t X)]', /unknown escape/],
    ['1', '99999999999999999999999', '[(= ?t X)]', /does not fit 64 bits/],
    ['"2020"', '"2020-02-30"', '[(= ?t #inst X)]', /not an instant/],
    ['"a"', '"("', '[(re-find X ?t)]', /not a regular expression/],
  ])('is refused if %s becomes %s', async (good, bad, clause, message) => {
    const db = await holding(ORDERS);
    const read = (literal) => db.query(`[:find ?t :where [_ :total ?t] ${clause.replace('X', literal)}]`);
    for (const literal of [good, good.replace(/[a1]|20/, '19'), good]) await read(literal);
    await expect(read(bad)).rejects.toThrow(message);
  });
});

test.each([
  ['an aggregate', '[:find (sum ?t) (max ?t) :in $ ?u :where [?o :by ?u] [?o :total ?t]]'],
  ['a window', `${TOTALS.slice(0, -1)} :order-by ?t :limit 3]`],
  ['a pull', '[:find (pull ?o [:total]) :in $ ?u :where [?o :by ?u]]'],
])('a prepared read of %s keeps its operators', async (_, text) => {
  const db = await holding(ORDERS);
  const first = await rowsOf(db, text, 0);
  await rowsOf(db, text, 1);
  const scopes = vi.spyOn(Arrangements.prototype, 'openScope');
  for (let u = 2; u < 9; u++) expect(await rowsOf(db, text, u)).not.toEqual(first);
  expect(await rowsOf(db, text, 0)).toEqual(first);
  expect(scopes).not.toHaveBeenCalled();
});
