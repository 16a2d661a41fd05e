// Attributes that are too large to keep an index by value unless it is read, and the plans that only large tables get.
import { expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, holding, rowsOf, workOf } from '../support/databases.js';
import { random, times } from '../support/random.js';

const SIZE = 100_000;

test('a fact that is read only by entity takes 16 bytes, and the index by value is built once, at first need', async () => {
  const db = await holding(times(2 * SIZE, (i) => [i, ':size', i >> 1]));
  const copy = await Copy.of(db, '[:find ?size :where [1 :likes ?e] [?e :size ?size]]');
  expect(await copy.after(db.transact([['add', 1, ':likes', 8]]))).toEqual(sorted([[4]]));
  expect((await db.stats()).bytes / (2 * SIZE)).toBeLessThan(16);
  const bytesFor = async (query, rows) => {
    const { bytes } = await db.stats();
    expect(await rowsOf(db, query)).toEqual(rows);
    return (await db.stats()).bytes - bytes;
  };
  expect(await bytesFor('[:find ?e :where [?e :size 2]]', [[4], [5]])).toBeGreaterThan(8 * 2 * SIZE);
  expect(await bytesFor('[:find ?other :where [7 :size ?size] [?other :size ?size]]', [[6], [7]])).toBe(0);
});

test('subscriptions and prepared reads stay right when a column gains a second value', async () => {
  const db = await holding(
    times(40_000, (i) => [
      [i, ':team', i % 100],
      [i, ':score', 1],
    ]).flat(),
  );
  const [sums, ofOne] = [
    '[:find (sum ?s) :where [?e :team 7] [?e :score ?s]]',
    '[:find ?s :in $ ?e :where [?e :team] [?e :score ?s]]',
  ];
  const copy = await Copy.of(db, sums);
  for (const entity of [1, 2, 7]) expect(await rowsOf(db, ofOne, entity)).toEqual([[1]]);
  expect(
    await copy.after(
      db.transact([
        ['retract', 7, ':score'],
        ['add', 7, ':score', 2],
      ]),
    ),
  ).toEqual(sorted([[401]]));
  expect(await copy.after(db.transact([['add', 7, ':score', 3]]))).toEqual(sorted([[404]]));
  expect(await rowsOf(db, ofOne, 7)).toEqual([[2], [3]]);
  expect(await workOf(db, () => db.transact([['add', 107, ':score', 3]]))).toBeLessThan(30);
});

test('a sum over lines with two foreign keys stores no row for each line, and follows changes on every side', async () => {
  const choices = random(1);
  const lines = times(20_000, (i) => ({
    order: i >> 2,
    supplier: choices.below(200),
    price: choices.below(100),
  }));
  const [years, nations] = [times(5000, (i) => i % 3), times(200, (i) => i % 4)];
  const db = await holding([
    ...lines.flatMap((line, i) => Object.entries(line).map(([name, value]) => [i, `:${name}`, value])),
    ...years.map((year, order) => [order, ':year', year]),
    ...nations.map((nation, supplier) => [supplier, ':nation', nation]),
  ]);
  const before = await db.stats();
  const copy = await Copy.of(
    db,
    '[:find ?y ?n (sum ?p) :where [?l :order ?o] [?l :supplier ?s] [?l :price ?p] [?o :year ?y] [?s :nation ?n]]',
  );
  expect((await db.stats()).arrangedRows - before.arrangedRows).toBeLessThan(lines.length / 4);
  const replace = (entity, attribute, value) => [
    ['retract', entity, attribute],
    ['add', entity, attribute, value],
  ];
  for (const ops of [
    () => replace(9, ':year', (years[9] = 5)),
    () => replace(9, ':nation', (nations[9] = 0)),
    () => replace(9, ':supplier', (lines[9].supplier = 3)),
  ]) {
    let rows;
    expect(await workOf(db, async () => (rows = await copy.after(db.transact(ops()))))).toBeLessThan(100);
    const sums = new Map();
    for (const { order, supplier, price } of lines) {
      const key = JSON.stringify([years[order], nations[supplier]]);
      sums.set(key, (sums.get(key) ?? 0) + price);
    }
    expect(rows).toEqual(sorted(Array.from(sums, ([key, sum]) => [...JSON.parse(key), sum])));
  }
});

test('a rule that one call needs in full is evaluated once, and a test that rejects zeros fills in none', async () => {
  const db = await holding(
    times(6000, (i) => [
      [i, ':shop', i % 2000],
      [i, ':price', i],
    ]).flat(),
  );
  await db.transact(adding(times(2000, (shop) => [shop, ':open', true])));
  await db.registerRules('[(sales ?shop (sum ?p)) [?e :shop ?shop] [?e :price ?p]]');
  for (const clauses of [
    '(sales ?shop ?sum) (aggregate [] {?sum (max ?any)} (sales _ ?any))',
    '(aggregate [?shop] {?sum (sum ?p)} [?e :shop ?shop] [?e :price ?p]) [(> ?sum 11996)]',
  ]) {
    const query = `[:find ?shop ?sum :where [?shop :open true] ${clauses}]`;
    expect(await rowsOf(db, query)).toEqual([[1999, 11997]]);
    const { text } = await db.explain(query);
    expect(text.match(/a view tree|demand/g)).toEqual(['a view tree']);
  }
});
