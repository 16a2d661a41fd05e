import { expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, embedded, holding, retracting, workOf } from '../support/databases.js';
import { random, times } from '../support/random.js';

const permutations = (items) =>
  items.length < 2
    ? [items]
    : items.flatMap((item, i) => permutations(items.toSpliced(i, 1)).map((rest) => [item, ...rest]));

test('every clause order of the triangle query costs the same, on a hub of 50,000 edges', async () => {
  // The hub has 25,000 edges each way, so a join of two clauses would list 625 million paths.
  const spokes = times(25_000, (i) => [
    [0, ':edge', 1 + i],
    [25_001 + i, ':edge', 0],
  ]).flat();
  const closing = (from) => times(100, (i) => [25_001 + from + i, ':edge', 1 + i]);
  const db = await holding([...spokes, ...closing(0)]);
  const costs = [];
  for (const clauses of permutations(['[?a :edge ?b]', '[?b :edge ?c]', '[?a :edge ?c]'])) {
    let copy;
    const first = await workOf(
      db,
      async () => (copy = await Copy.of(db, `[:find ?a ?b ?c :where ${clauses.join(' ')}]`)),
    );
    const changed = [...closing(100), ...spokes.slice(0, 100)];
    const changes = await workOf(db, async () => {
      expect(
        await copy.after(db.transact([...adding(closing(100)), ...retracting(spokes.slice(0, 100))])),
      ).toHaveLength(100);
      expect(
        await copy.after(db.transact([...retracting(closing(100)), ...adding(spokes.slice(0, 100))])),
      ).toHaveLength(100);
    });
    expect(first).toBeLessThan(10 * spokes.length);
    expect(changes).toBeLessThan(40 * changed.length);
    costs.push([first, changes]);
    await copy.subscription.close();
  }
  for (const phase of [0, 1]) {
    const each = costs.map((cost) => cost[phase]);
    expect(Math.max(...each)).toBeLessThan(2 * Math.min(...each));
  }
});

test('a join of three-column relations stays within the size that its result could have', async () => {
  const n = 2000;
  // Each relation is three axes of a cube. Any two of them join to n * n rows, but all four to 4n.
  const points = times(n, (i) => [
    [i + 1, 0, 0],
    [0, i + 1, 0],
    [0, 0, i + 1],
  ]).flat();
  const db = await holding(
    points.flatMap((point, id) => point.map((value, axis) => [id, `:c${axis}`, value])),
    '[(r ?x ?y ?z) [?p :c0 ?x] [?p :c1 ?y] [?p :c2 ?z]]',
  );
  const query = '[:find ?a ?b ?c ?d :where (r ?a ?b ?c) (r ?a ?b ?d) (r ?a ?c ?d) (r ?b ?c ?d)]';
  await db.transact(adding(times(3, (axis) => [-1, `:c${axis}`, 0])));
  const work = await workOf(db, async () => expect((await db.query(query)).rows).toHaveLength(4 * n + 1));
  expect(work).toBeLessThan(500 * n);
});

test.each([
  ['with values', times(7, (i) => `?v${i}`)],
  ['with wildcards', times(7, () => '_')],
])('a seven-way star %s arranges only its output', async (_, values) => {
  const people = 500;
  const db = await holding(times(people, (e) => times(7, (i) => [e, `:a${i}`, `${e}/${i}`])).flat());
  const before = await db.stats();
  expect(before).toMatchObject({ arrangements: 2 * 7, arrangedRows: 2 * 7 * people });
  const clauses = values.map((value, i) => `[?e :a${i} ${value}]`).join(' ');
  await Copy.of(db, `[:find ?e ${values.filter((value) => value !== '_').join(' ')} :where ${clauses}]`);
  expect(await db.stats()).toMatchObject({
    arrangements: before.arrangements + 1,
    arrangedRows: before.arrangedRows + people,
  });
});

test('a second query over the same attributes builds no base index', async () => {
  const db = await holding(
    times(5000, (e) => [
      [e, ':owner', e % 1000],
      [e, ':tag', e % 7],
    ]).flat(),
  );
  await Copy.of(db, '[:find ?e ?o :where [?e :owner ?o] [?e :tag 1]]');
  const before = await db.stats();
  const { rows } = await Copy.of(db, '[:find ?t :where [?e :tag ?t] [?e :owner 5]]');
  const after = await db.stats();
  expect(after.arrangements - before.arrangements).toBe(1);
  expect(after.arrangedRows - before.arrangedRows).toBe(rows.size);
  expect(after.work - before.work).toBeLessThan(50);
});

test('a variable that only has to exist is not listed', async () => {
  const db = await holding(
    times(3000, (i) => [
      [1, ':likes', i],
      [1, ':owns', i],
    ]).flat(),
  );
  const query = '[:find ?e ?thing :where [?e :likes ?anything] [?e :owns ?thing]]';
  expect(await workOf(db, () => Copy.of(db, query))).toBeLessThan(5 * 3000);
  expect(await workOf(db, () => db.transact([['retract', 1, ':likes', 0]]))).toBeLessThan(10);
});

test('a change costs nothing in queries that do not read it', async () => {
  const db = await embedded();
  for (let i = 0; i < 50; i++) await Copy.of(db, `[:find ?e :where [?e :a${i} ?x] [?x :b ?e]]`);
  expect(await workOf(db, () => db.transact([['add', 1, ':other', 1]]))).toBe(1);
});

test('a change to either side of a join through a function costs only its matches', async () => {
  const db = await holding(
    times(5000, (i) => [
      [i, ':email', `User${i}`],
      [-i, ':login', `user${i}`],
    ]).flat(),
  );
  const copy = await Copy.of(
    db,
    '[:find ?a ?b :where [?a :email ?e] [(lower-case ?e) ?key] [?b :login ?key]]',
  );
  const work = await workOf(db, async () => {
    expect(
      await copy.after(
        db.transact(
          adding([
            ['p', ':email', 'USER7'],
            ['q', ':login', 'user8'],
          ]),
        ),
      ),
    ).toHaveLength(5002);
  });
  expect(work).toBeLessThan(40);
});

test('a comparison with a constant uses an ordered index, which lapses once it is no longer worth its upkeep', async () => {
  const choices = random(1);
  const prices = choices.shuffled(times(20_000, (i) => [i, ':price', i + 0.5]));
  const db = await holding([...prices, ['s', ':price', 'on request']]);
  const { arrangements } = await db.stats();
  const above = (least) =>
    db.query('[:find ?e :in $ ?least :where [?e :price ?p] [(> ?p ?least)]]', { args: [least] });
  expect((await above(19_997)).rows.flat().sort()).toEqual([19_997, 19_998, 19_999]);
  await db.transact([
    ['add', 'new', ':price', 1e9],
    ['retract', 19_999, ':price'],
  ]);
  const work = await workOf(db, async () =>
    expect((await above(19_998)).rows.flat().sort()).toEqual([19_998, 'new']),
  );
  expect(work).toBeLessThan(100);
  await db.transact(retracting(prices));
  expect(await db.stats()).toMatchObject({ arrangements });
});

test('a comparison between clauses costs what it matches', async () => {
  const db = await holding(times(5000, (i) => [i, ':bid', i]));
  const copy = await Copy.of(db, '[:find ?a ?b :where [?a :ask ?x] [?b :bid ?y] [(>= ?y ?x)]]');
  const work = await workOf(db, async () =>
    expect(await copy.after(db.transact([['add', 'a', ':ask', 4995]]))).toHaveLength(5),
  );
  expect(work).toBeLessThan(150);
});

test('a change to a top 10 of 1,000,000 rows costs O(log n)', async () => {
  const costs = [];
  for (const size of [1000, 1_000_000]) {
    const db = await holding(times(size, (i) => [i, ':score', (i * 7919) % size]));
    const copy = await Copy.of(db, '[:find ?e ?s :where [?e :score ?s] :order-by [?s :desc] :limit 10]');
    const work = await workOf(db, async () => {
      await db.transact([['add', 'best', ':score', size]]);
      expect(await copy.next()).toMatchObject({
        added: [['best', size]],
        removed: [[expect.anything(), size - 10]],
      });
      await db.transact([['retractEntity', 'best']]);
      expect(await copy.next()).toMatchObject({
        removed: [['best', size]],
        added: [[expect.anything(), size - 10]],
      });
    });
    costs.push(work);
  }
  expect(costs[1]).toBeLessThan(2.5 * costs[0]);
  expect(costs[1]).toBeLessThan(10 * Math.log2(1e6));
});

test('a change to min, max or median costs O(log n)', async () => {
  const db = await holding(times(50_001, (i) => [i, ':n', i]));
  const copy = await Copy.of(db, '[:find (min ?n) (max 2 ?n) (median ?n) (sum ?n) :where [_ :n ?n]]');
  const work = await workOf(db, () => db.transact([['retractEntity', 0]]));
  expect((await copy.next()).added).toEqual([[1, [50_000, 49_999], 25_000.5, 1_250_025_000]]);
  expect(work).toBeLessThan(200);
});

test('an edit inside one pulled entity does not touch the others', async () => {
  const costs = [];
  for (const size of [100, 5000]) {
    const db = await holding(
      times(size, (i) => [
        [i, ':address', `a${i}`],
        [`a${i}`, ':city', 'Bern'],
      ]).flat(),
    );
    const copy = await Copy.of(db, '[:find (pull ?e [:db/id {:address [*]}]) :where [?e :address]]');
    costs.push(await workOf(db, () => db.transact([['add', 'a7', ':city', 'Chur']])));
    expect(await copy.next()).toMatchObject({
      removed: [[{ ':db/id': 7, ':address': [{ ':db/id': 'a7', ':city': ['Bern'] }] }]],
      added: [[{ ':db/id': 7, ':address': [{ ':db/id': 'a7', ':city': ['Bern', 'Chur'] }] }]],
    });
  }
  expect(costs[1]).toBe(costs[0]);
});

test('a variable attribute reads only the entity that is asked for, and sees attributes made later', async () => {
  const db = await holding(
    times(5000, (i) => [
      [i, ':a', i],
      [i, ':b', i],
    ]).flat(),
  );
  let copy;
  expect(
    await workOf(db, async () => (copy = await Copy.of(db, '[:find ?a ?v :where [7 ?a ?v]]'))),
  ).toBeLessThan(50);
  expect(await copy.after(db.transact([['add', 7, ':later', 1]]))).toHaveLength(3);
});

test.each([
  ['a value passes a test', '?o :where [?o :by ?c] [?c :score ?s] [(> ?s 5)]', [0, ':score']],
  [
    'a sum passes a test',
    '?o :where [?o :by ?c] (aggregate [?c] {?s (sum ?t)} [?x :by ?c] [?x :total ?t]) [(> ?s 5)]',
    [7, ':total'],
  ],
  ['another row exists', '?s :where [?c :score ?s] [?o :by ?c] [?o :total 10]', [0, ':score']],
])(
  'a change that leaves it true that %s does not visit the rows that depend on it',
  async (_, query, [entity, attribute]) => {
    const costs = [];
    for (const size of [100, 2000]) {
      const db = await holding([
        [0, ':score', 10],
        ...times(size, (i) => [
          [i, ':by', 0],
          [i, ':total', 10],
        ]).flat(),
      ]);
      const copy = await Copy.of(db, `[:find ${query}]`);
      const ops = [
        ['retract', entity, attribute],
        ['add', entity, attribute, 11],
      ];
      costs.push(await workOf(db, () => copy.after(db.transact(ops))));
      expect([...copy.rows].sort()).toEqual(
        sorted(query.startsWith('?o') ? times(size, (i) => [i]) : [[11]]),
      );
    }
    expect(costs[1]).toBeLessThan(costs[0] + 10);
  },
);
