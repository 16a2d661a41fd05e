import { keyword, uuid } from 'factflow';
import { describe, expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, embedded, holding, retracting, rowsOf } from '../support/databases.js';
import { times } from '../support/random.js';

test('values sort by type and then by value, and strings by code point', async () => {
  const ordered = [
    ...[
      -1e300,
      -(2n ** 62n),
      -1,
      0.5,
      2 ** 53,
      2n ** 53n + 1n,
      1e300,
      '',
      'Z',
      'a',
      '\uffff',
      '\u{10000}',
      false,
      true,
    ],
    ...[keyword('a'), keyword('b'), new Date(-1), new Date(1), uuid('00000000-0000-0000-0000-000000000000')],
    ...[new Uint8Array([1]), new Uint8Array([1, 0]), new Uint8Array([2])],
  ];
  const db = await holding(ordered.toReversed().map((value) => [1, ':v', value]));
  expect((await db.query('[:find ?v :where [_ :v ?v] :order-by ?v]')).rows.flat()).toStrictEqual(ordered);
  expect(await rowsOf(db, '[:find (distinct ?v) :where [_ :v ?v]]')).toStrictEqual([[ordered]]);
});

test.each([
  '[:find ?n :where [1 :name ?n]]',
  '[:find [?n ...] :where [$ 1 :name ?n]]',
  '[:find ?n . :in $ % :where [1, :name, ?n] #_ [?n :nothing]] ; a comment',
  '[:find [?n] :where (and [1 :name ?n])]',
  "\ufeff'{:find [?n]\r\n :where [[1 :name ?n]] :limit 5}",
  '[:find ?n :rules [[(named [?e] ?n) [?e :name ?n]]] :where (named 1 ?n)]',
  `[:find ?n :where [1 :name ?n] ${'(not (not '.repeat(62)}[1 :name ?n]${'))'.repeat(62)}]`,
  `[:find ?n :where ${'(or [2 :name ?n] (and [1 :name] '.repeat(60)}[1 :name ?n]${'))'.repeat(60)}]`,
])('spelling %# of one query gives its rows', async (query) => {
  const db = await holding([[1, ':name', 'a']]);
  expect(await db.query(query)).toEqual({ tx: 1, columns: ['?n'], rows: [['a']], warnings: [] });
});

test('private rules hide registered ones from the query, but not from other registered rules', async () => {
  const db = await holding(
    [
      [1, ':a', 1],
      [2, ':b', 1],
    ],
    '[(p ?x) [?x :a]] [(q ?x) (p ?x)]',
  );
  expect(await rowsOf(db, '[:find ?x ?y :rules [[(p ?x) [?x :b]]] :where (p ?x) (q ?y)]')).toEqual([[2, 1]]);
});

test('a chain of 2,000 rules can be registered and called', async () => {
  const rules = times(2000, (i) => `[(r${i + 1} ?x) (r${i} ?x)] [(r${i + 1} ?x) [?x :b ${i}]]`).join('\n');
  const db = await holding([[1, ':a', 1]], `[(r0 ?x) [?x :a]] ${rules}`);
  expect(await rowsOf(db, '[:find ?x :where (r2000 ?x)]')).toEqual([[1]]);
});

describe('aggregates', () => {
  const PAY = [
    [1, ':pay', 10],
    [2, ':pay', 10],
    [3, ':pay', 40],
    [1, ':tag', 'a'],
    [1, ':tag', 'b'],
  ];

  test.each([
    ['each binding counts once', '[:find (sum ?p) :where [_ :pay ?p]]', 60],
    ['_ is a variable of its own', '[:find (sum ?p) :where [?e :pay ?p] [?e :tag _]]', 20],
    ['a value left out only has to exist', '[:find (sum ?p) :where [?e :pay ?p] [?e :tag]]', 10],
    [':with makes bindings distinct first', '[:find (sum ?p) :with ?e :where [?e :pay ?p] [?e :tag _]]', 10],
    ['a rule is a set', '[:find (sum ?p) :rules [[(pay ?p) [_ :pay ?p]]] :where (pay ?p)]', 50],
    ['an or is a set', '[:find (count ?e) :where (or [?e :tag "a"] [?e :tag "b"])]', 1],
    [
      'an aggregate clause over nothing is zero',
      '[:find ?n :where (aggregate [] {?n (sum ?x)} [_ :pay ?x] [(> ?x 99)])]',
      0,
    ],
    ['variance is of the population', '[:find (variance ?p) :where [_ :pay ?p]]', 200],
  ])('%s', async (_, query, result) => {
    expect(await rowsOf(await holding(PAY), query)).toEqual([[result]]);
  });

  test.each([
    [[1e16, 1], 10n ** 16n + 1n],
    [[0.1, 0.2, 0.3], 0.6],
    [[2n ** 62n, 2n ** 62n - 1n], 2n ** 63n - 1n],
    [[2n ** 63n - 1n, 5], 2 ** 63],
    [[1e308, 1.5e308, -1.7e308, 5e-324], 1.5e308 - 1.7e308 + 1e308],
  ])('sum %# is exact, and does not remember what was retracted', async (terms, sum) => {
    const db = await holding(terms.map((term, i) => [i, ':n', term]));
    const copy = await Copy.of(db, '[:find (sum ?n) :where [_ :n ?n]]');
    const noise = [1.1e31, 0.7, -3e-200].map((term) => ['noise', ':n', term]);
    await db.transact(adding(noise));
    expect(await copy.after(db.transact(retracting(noise)))).toEqual(sorted([[sum]]));
  });

  test('variance loses nothing to a large mean', async () => {
    const db = await holding([1, 2, 3].map((i) => [i, ':n', 1e15 + i / 2]));
    expect(await rowsOf(db, '[:find (variance ?n) (avg ?n) :where [_ :n ?n]]')).toEqual([[1 / 6, 1e15 + 1]]);
  });
});

describe('warnings', () => {
  test('a bad fact gives no row and one warning, which goes when the fact does', async () => {
    const db = await holding([[1, ':size', 2]]);
    const query = '[:find ?r :where [?e :size ?s] [(/ 1 ?s) ?r]]';
    const warnings = ['/ gave no row for some inputs: division by zero'];
    const copy = await Copy.of(db, query, { progress: false });
    await db.transact(adding([[2, ':size', 0]]));
    expect(await copy.next()).toMatchObject({ added: [], warnings });
    await db.transact(adding([[3, ':size', 0]]));
    expect(await db.query(query)).toMatchObject({ rows: [[0.5]], warnings });
    await db.transact([
      ['retractEntity', 2],
      ['retractEntity', 3],
      ['add', 4, ':size', 4],
    ]);
    expect(await copy.next()).toMatchObject({ added: [[0.25]], warnings: [] });
    expect(await db.query(query)).toMatchObject({ warnings: [] });
  });

  test('a guard keeps a function from warning', async () => {
    const db = await holding([[1, ':size', 0]]);
    expect(await db.query('[:find ?r :where [(/ 1 ?s) ?r] [?e :size ?s] [(!= ?s 0)]]')).toMatchObject({
      warnings: [],
    });
  });

  test('numeric aggregates skip other values, and a sum too large for a double gives no row', async () => {
    const db = await holding([
      [1, ':n', 4],
      [1, ':n', 'four'],
      [2, ':n', 1e308],
      [2, ':n', 1.1e308],
    ]);
    const { rows, warnings } = await db.query('[:find ?e (sum ?n) (count ?n) :where [?e :n ?n]]');
    expect(rows).toEqual([[1, 4, 2]]);
    expect(warnings).toEqual([
      expect.stringMatching(/sum skipped/),
      expect.stringMatching(/not a finite number/),
    ]);
  });

  test('an attribute that has never been used is named, with the nearest that has', async () => {
    const db = await holding([[1, ':user/name', 'a']]);
    await db.defineAttributes([{ name: ':declared' }]);
    const query = '[:find (pull ?e [:zzz]) :where [?e :user/nmae] [?e :declared]]';
    const warnings = [
      'the attribute :user/nmae has never been used; did you mean :user/name?',
      'the attribute :zzz has never been used',
    ];
    expect((await db.subscribe(query).next()).value).toMatchObject({ warnings });
    expect(await db.query(query)).toMatchObject({ warnings });
  });
});

describe('pull', () => {
  const FAMILY = [
    [1, ':p/name', 'a'],
    [2, ':p/name', 'b'],
    [3, ':p/name', 'c'],
    [1, ':p/up', 2],
    [2, ':p/up', 3],
    [3, ':p/up', 1],
  ];
  const ONE = [':p/name', ':p/up'].map((name) => ({ name, cardinality: 'one' }));

  test.each([
    ['[*]', { ':db/id': 1, ':p/name': 'a', ':p/up': 2 }],
    ['[:p/other]', {}],
    ['[:p/_up]', { ':p/_up': [3] }],
    ['[{:p/_up [:p/name]}]', { ':p/_up': [{ ':p/name': 'c' }] }],
    ['[:p/name {:p/up 1}]', { ':p/name': 'a', ':p/up': { ':p/name': 'b' } }],
    ['[{:p/up ...}]', { ':p/up': { ':p/up': { ':p/up': { ':db/id': 1 } } } }],
  ])('%s', async (pattern, map) => {
    const db = await holding(FAMILY);
    await db.defineAttributes(ONE);
    expect(await rowsOf(db, `[:find (pull ?e ${pattern}) :where [?e :p/name "a"]]`)).toStrictEqual([[map]]);
  });

  test('a live pull follows a change of cardinality', async () => {
    const db = await holding(FAMILY);
    const copy = await Copy.of(db, '[:find (pull ?e [:p/name]) :where [?e :p/up 2]]');
    await db.defineAttributes(ONE);
    expect(await copy.next()).toMatchObject({
      removed: [[{ ':p/name': ['a'] }]],
      added: [[{ ':p/name': 'a' }]],
    });
  });
});

test.each(['a', 'b', 'c', 'd', 'e', 'f'])(
  'a variable attribute, asked for by other clauses, sees the first transaction of a database (%s)',
  async (tag) => {
    const db = await embedded();
    const copy = await Copy.of(db, `[:find ?e ?a :where [?e :tag "${tag}"] [?e ?a 7]]`);
    const rows = await copy.after(db.transact([{ ':db/id': 1, ':tag': tag, ':n': 7 }]));
    expect(rows).toEqual(sorted([[1, keyword(':n')]]));
  },
);
