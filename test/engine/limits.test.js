import { expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, embedded, holding, retracting, rowsOf, workOf } from '../support/databases.js';
import { times } from '../support/random.js';

const exhausted = (message) => ({ code: 'RESOURCE_EXHAUSTED', message: expect.stringMatching(message) });
const footprint = async (db) => {
  const { arrangements, arrangedRows, dataflows } = await db.stats();
  return { arrangements, arrangedRows, dataflows };
};

const COUNTING = '[(from ?n) [_ :seed ?n]] [(from ?n) (from ?m) [(inc ?m) ?n]]';

test('a recursion without end fails at the default budget, and leaves nothing behind', async () => {
  const db = await holding([[1, ':seed', 0]], COUNTING);
  const before = await footprint(db);
  await expect(db.query('[:find ?n :where (from ?n)]')).rejects.toMatchObject(
    exhausted(/work budget.*inventedRows/),
  );
  expect(await footprint(db)).toEqual(before);
});

test('a transaction that makes a recursion endless commits, and ends only that subscription', async () => {
  const db = await holding([], COUNTING, { limits: { inventedRows: 1000 } });
  const endless = await Copy.of(db, '[:find (count ?n) :where (from ?n)]');
  const other = await Copy.of(db, '[:find ?n :where [_ :seed ?n]]');
  expect(await other.after(db.transact([['add', 1, ':seed', 0]]))).toEqual(sorted([[0]]));
  await expect(endless.next()).rejects.toMatchObject(exhausted(/inventedRows/));
  expect(await other.after(db.transact([['add', 1, ':seed', 5]]))).toEqual(sorted([[0], [5]]));
  expect(await db.stats()).toMatchObject({ dataflows: 1, subscriptions: 1 });
});

test.each([
  ['strings that double', '[(str ?m ?m) ?n]', /longer than the limit/],
  ['strings that grow', '[(str ?m "grows and grows") ?n]', /evaluationBytes/],
  ['lists that double', '[(tuple ?m ?m) ?n]', /limit/],
  ['lists that nest', '[(tuple ?m) ?n]', /nests deeper/],
])('a recursion that invents %s stops', async (_, step, message) => {
  const rules = `[(from ?n) [_ :seed ?n]] [(from ?n) (from ?m) ${step}]`;
  const db = await holding([[1, ':seed', 'ab']], rules, { limits: { evaluationBytes: 2e8 } });
  await expect(db.query('[:find (count ?n) :where (from ?n)]')).rejects.toMatchObject(exhausted(message));
  expect((await db.stats()).bytes).toBeLessThan(1e5);
});

test.each([
  ['resultRows', '?a ?b ?c'],
  ['evaluationBytes', '?a ?b ?c'],
  ['evaluationWork', '(median ?a)'],
])('a cross product stops at %s, at first or later', async (limit, find) => {
  const facts = times(100, (i) => [i, ':n', i]);
  const db = await holding(facts, '', { limits: { [limit]: 100_000 } });
  const query = `[:find ${find} :where [?a :n] [?b :n] [?c :n]]`;
  await expect(db.query(query)).rejects.toMatchObject(exhausted(limit));
  await db.transact(retracting(facts));
  const copy = await Copy.of(db, query);
  await db.transact(adding(facts));
  await expect(copy.next()).rejects.toMatchObject(exhausted(limit));
  expect(await footprint(db)).toEqual({ arrangements: 2, arrangedRows: 200, dataflows: 0 });
});

test('a plain cross product that is too large is refused without any work', async () => {
  const db = await holding(times(10_000, (i) => [i, ':n', i % 10]));
  const work = await workOf(db, () =>
    expect(db.query('[:find ?a ?b ?v :where [?a :n] [?b :n ?v]]')).rejects.toMatchObject(
      exhausted(/resultRows.*share no variable/),
    ),
  );
  expect(work).toBe(0);
  expect(await rowsOf(db, '[:find ?v ?w ?x :where [_ :n ?v] [_ :n ?w] [?e :n ?x]]')).toHaveLength(1000);
  expect(await rowsOf(db, '[:find ?a ?b ?c :where [?a :n] [?b :n] [?c :none]]')).toEqual([]);
});

test('a pull through very many cycles, or down a very long chain, is refused', async () => {
  const dense = await holding(times(15 * 15, (i) => [i % 15, ':to', Math.floor(i / 15)]));
  const long = await holding(times(5000, (i) => [i, ':to', i + 1]));
  const query = '[:find (pull ?e [:db/id {:to ...}]) :in $ ?e]';
  await expect(dense.query(query, { args: [0] })).rejects.toMatchObject(exhausted(/pulled entity is larger/));
  await expect(long.query(query, { args: [0] })).rejects.toMatchObject(exhausted(/nests deeper/));
  expect((await long.query(query, { args: [4000] })).rows).toHaveLength(1);
});

test('under churn with ever new strings, memory levels off and live values keep their meaning', async () => {
  const db = await embedded();
  await db.defineAttributes([{ name: ':text', cardinality: 'one' }]);
  const query =
    '[:find ?tag (max ?u) (count-distinct ?u) :where [_ :text ?t] [(upper-case ?t) ?u] [(ground "kept") ?tag]]';
  const copy = await Copy.of(db, query);
  const bytes = [];
  for (let round = 100; round < 300; round++) {
    const rows = await copy.after(
      db.transact(times(500, (e) => ['add', e, ':text', `text ${round} ${e + 100}`])),
    );
    expect(rows).toEqual(sorted([['kept', `TEXT ${round} 599`, 500]]));
    bytes.push((await db.stats()).bytes);
  }
  expect(Math.max(...bytes.slice(100))).toBeLessThan(1.1 * Math.max(...bytes.slice(0, 50)));
});

test('retracting most facts gives their memory back, and what is left still joins', async () => {
  const facts = times(50_000, (i) => [`e${i}`, ':to', `e${i + 1}`]);
  const db = await holding(facts);
  const query = '[:find ?a ?c :where [?a :to ?b] [?b :to ?c]]';
  const copy = await Copy.of(db, query);
  const full = (await db.stats()).bytes;
  await db.transact(retracting(facts.slice(2)));
  expect((await db.stats()).bytes).toBeLessThan(full / 20);
  const rows = await copy.after(db.transact([['add', 'e2', ':to', 'new']]));
  expect(rows).toEqual(
    sorted([
      ['e0', 'e2'],
      ['e1', 'new'],
    ]),
  );
  expect(sorted(await rowsOf(db, query))).toEqual(rows);
});

test('a transaction past its limit is refused before it is read', async () => {
  const db = await embedded();
  await expect(db.transact(new Array(5_000_001))).rejects.toMatchObject(exhausted(/5,000,000 operations/));
  await expect(db.transact([['add', 1, ':v', 'x'.repeat(2 ** 24 + 1)]])).rejects.toMatchObject(
    exhausted(/longer than/),
  );
});
