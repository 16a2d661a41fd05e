import { readFileSync } from 'node:fs';
import { FactorisedResult, keyword } from 'factflow';
import { describe, expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, embedded, holding, remote, retracting, rowsOf, workOf } from '../support/databases.js';
import { housing, HOUSING_JOIN, HOUSING_VARIABLES } from '../support/housing.js';
import { random, times } from '../support/random.js';

/** A database with a live query, which starts before the facts come or after. */
async function live(query, ops, when = 'after', rules = '') {
  const db = await embedded();
  await db.registerRules(rules);
  if (when === 'after') await db.transact(ops);
  const copy = await Copy.of(db, query);
  await copy.after(db.transact(when === 'after' ? [] : ops));
  /** The mean work of some transactions. */
  const cost = async (transactions) => {
    const work = await workOf(db, async () => {
      for (const each of transactions) await copy.after(db.transact(each));
    });
    return work / transactions.length;
  };
  return { db, copy, cost };
}

describe.each(['before', 'after'])('a query that starts %s its facts', (when) => {
  test('updates sums and a cofactor over a star at a flat cost, on a join of over 10^9 rows', async () => {
    const query = `[:find (count ?postcode) (sum ?house0) (sum ?product) (cofactor ${HOUSING_VARIABLES.join(' ')})
                    :where ${HOUSING_JOIN} [(* ?house1 ?shop1) ?product]]`;
    const costs = [];
    for (const scale of [35, 350]) {
      const data = housing(6, scale);
      const { db, cost } = await live(query, data.ops, when);
      const [[count, houseSum, , cofactor]] = await rowsOf(db, query);
      const houses = data.ops.filter((op) => ':house0' in op);
      const expected = houses.reduce((sum, op) => sum + op[':house0'], 0) * (data.joinSize / houses.length);
      expect([count, cofactor.count, houseSum, cofactor.sums[0]]).toEqual([
        data.joinSize,
        data.joinSize,
        expected,
        expected,
      ]);
      const rows = data.names.map((name) => data.row(name));
      costs.push(
        await cost([...rows.map((row) => [row]), ...rows.map((row) => [['retractEntity', row[':db/id']]])]),
      );
      if (scale === 350) expect(count).toBeGreaterThan(1e9);
    }
    expect(costs[1]).toBe(costs[0]);
  });

  test.each([
    [
      'BSV',
      'bsv ?broker ?n',
      (n, i) => ({ ':bid/broker': i % 5, ':bid/price': 1 + (i % n), ':bid/volume': 1 + (i % 9) }),
    ],
    [
      'Q17',
      'small-sales-revenue ?n',
      (n, i) => ({ ':sale/product': i % (n / 10), ':sale/quantity': i < n / 10 ? 1 : 50, ':sale/price': 3 }),
    ],
    ['Q18', 'large-customer ?c 400 ?n', (n, i) => ({ ':sale/customer': i % (n / 10), ':sale/quantity': 40 })],
  ])('updates %s at a flat cost', async (_, call, row) => {
    const rules = ['order-book', 'sales'].map((name) => readFileSync(`rules/${name}.edn`, 'utf8')).join('\n');
    const costs = [];
    for (const n of [500, 5000]) {
      const rows = times(n + 20, (i) => ({ ':db/id': 10_000 + i, ...row(n, i) }));
      const { copy, cost } = await live(`[:find ?n :where (${call})]`, rows.slice(0, n), when, rules);
      costs.push(await cost(rows.slice(n).map((each) => [each])));
      expect(copy.rows.size).toBeGreaterThan(0);
    }
    expect(costs[1]).toBeLessThan(1.1 * costs[0]);
  });
});

describe('a threshold on a running sum', () => {
  const BID = '[?b :price ?p] [?b :volume ?v] [(* ?p ?v) ?value]';
  const TOTAL = '(aggregate [] {?total (sum ?u)} [_ :volume ?u])';
  const running = (comparison) => `[?o :price ?q] [?o :volume ?w] [${comparison}]`;
  const VWAP = `${BID} ${TOTAL} (aggregate [?p] {?run (sum ?w)} ${running('(<= ?q ?p)')}) [(* 0.75 ?total) ?limit] [(> ?run ?limit)]`;
  const RULES = `[(total (sum ?u)) [_ :volume ?u]] [(below ?p (sum ?w)) ${running('(>= ?p ?q)')}]
    [(top ?p) (below ?p ?run) (total ?t) [(* 4 ?run) ?four] [(* 3 ?t) ?three] [(< ?three ?four)]]`;

  function vwap(bids) {
    const total = bids.reduce((sum, [, volume]) => sum + volume, 0);
    const byPrice = new Map();
    for (const [price, volume] of bids) byPrice.set(price, volume + (byPrice.get(price) ?? 0));
    let [run, sum] = [0, 0];
    for (const [price, volume] of [...byPrice].sort(([a], [b]) => a - b))
      if ((run += volume) > 0.75 * total) sum += price * volume;
    return sorted([[sum]]);
  }
  const bid = ([price, volume], id) => ({ ':db/id': id, ':price': price, ':volume': volume });

  test.each([
    ['inline', VWAP],
    [
      'from above and strict',
      `${BID} ${TOTAL} (aggregate [?p] {?run (sum ?w)} ${running('(> ?q ?p)')}) [(/ ?total 4) ?limit] [(> ?limit ?run)]`,
    ],
    ['as a share', `${BID} (below ?p ?run) (total ?t) [(/ ?run ?t) ?share] [(> ?share 0.75)]`],
    ['inside a rule', `${BID} (top ?p)`],
  ])(
    '%s costs at most 1.5x as much with ten times the prices, however far the threshold moves',
    async (name, where) => {
      const costs = [];
      for (const prices of [1000, 10_000]) {
        const choices = random(3);
        const bids = times(prices, (price) => [price, choices.between(1, 20)]);
        const { db, copy, cost } = await live(
          `[:find (sum ?value) :where ${where}]`,
          bids.map(bid),
          'after',
          RULES,
        );
        // A rule gives a set of prices, so there each price that crosses costs something.
        const most = name === 'inside a rule' ? 20 : 100 * prices;
        const more = times(50, () => [choices.below(prices) + 0.5, choices.between(1, most)]);
        costs.push(await cost(more.flatMap((each) => [[bid(each, -1)], [['retractEntity', -1]]])));
        expect(await copy.after(db.transact([bid(more[0], -1)]))).toEqual(vwap([...bids, more[0]]));
      }
      expect(costs[1]).toBeLessThan(1.5 * costs[0]);
    },
  );

  test('stays right when volumes are negative', async () => {
    const choices = random(4);
    const bids = times(200, () => [choices.below(100), choices.between(-20, 21)]);
    const { db, copy } = await live(`[:find (sum ?value) :where ${VWAP}]`, [...bids, [100, 500]].map(bid));
    for (let i = 0; i < 200; i++) {
      bids[i] = [choices.below(100), choices.between(-300, 300)];
      const expected = vwap([...bids, [100, 500]]);
      const rows = await copy.after(db.transact([['retractEntity', i], bid(bids[i], i)]));
      expect(rows.length > 0 ? rows : sorted([[0]])).toEqual(expected);
    }
  });

  test('a running sum for one position costs O(log n) a change', async () => {
    const query = `[:find ?run :where [:alert :at ?p] (aggregate [?p] {?run (sum ?w)} ${running('(< ?q ?p)')})]`;
    const { db, copy } = await live(
      query,
      times(10_000, (price) => bid([price, 1], price)),
    );
    const work = await workOf(db, async () => {
      expect(await copy.after(db.transact([['add', keyword('alert'), ':at', 7000]]))).toEqual(
        sorted([[7000]]),
      );
      expect(await copy.after(db.transact([bid([0.5, 5], -1)]))).toEqual(sorted([[7005]]));
    });
    expect(work).toBeLessThan(200);
  });
});

describe('a chain of three matrices', () => {
  const QUERY = `[:find ?i ?l (sum ?p) :where [(* ?x ?y ?z) ?p]
    [?a :A/row ?i] [?a :A/col ?j] [?a :A/value ?x] [?b :B/row ?j] [?b :B/col ?k] [?b :B/value ?y]
    [?c :C/row ?k] [?c :C/col ?l] [?c :C/value ?z]]`;
  const product = (a, b) =>
    a.map((row) => b[0].map((_, j) => row.reduce((sum, x, k) => sum + x * b[k][j], 0)));

  test.each([
    ['a row of the middle one', 'B', (i) => (i === 3 ? 2 : 0), (j) => j + 1],
    ['a column of the middle one', 'B', (i) => i + 1, (j) => (j === 3 ? 2 : 0)],
    ['a column of the first', 'A', (i) => i + 1, (j) => (j === 3 ? 2 : 0)],
    ['a row of the last', 'C', (i) => (i === 3 ? 2 : 0), (j) => j + 1],
    ['every entry of the middle one', 'B', (i) => i + 1, (j) => 3 * j + 0.5],
  ])('takes a rank-1 change to %s at 4 times the cost for twice the size', async (_, name, u, v) => {
    const costs = [];
    for (const n of [16, 32]) {
      const choices = random(5);
      const matrices = Object.fromEntries(
        [...'ABC'].map((m) => [m, times(n, () => times(n, () => choices.below(10)))]),
      );
      const entries = (m, make) =>
        matrices[m].flatMap((row, i) => row.flatMap((value, j) => make(`${m} ${i} ${j}`, i, j, value)));
      const ops = [...'ABC'].flatMap((m) =>
        entries(m, (id, i, j, value) => ({
          ':db/id': id,
          [`:${m}/row`]: i,
          [`:${m}/col`]: j,
          [`:${m}/value`]: value,
        })),
      );
      const { copy, cost } = await live(QUERY, ops);
      const change = entries(name, (id, i, j, value) =>
        u(i) * v(j) ? [['cas', id, `:${name}/value`, value, (matrices[name][i][j] += u(i) * v(j))]] : [],
      );
      costs.push(await cost([change]));
      const expected = Object.values(matrices).reduce(product);
      expect([...copy.rows].sort()).toEqual(
        sorted(expected.flatMap((row, i) => row.map((value, l) => [i, l, value]))),
      );
    }
    expect(costs[1] / costs[0]).toBeLessThan(4.4);
  });
});

test.each([
  ['embedded', embedded],
  ['remote', remote],
])('a factorised result of 300 tuples lists a million rows, %s', async (_, start) => {
  const db = await start();
  await db.transact([
    { ':db/id': 'e', ':a': times(100, (i) => i), ':b': times(100, String), ':c': times(100, (i) => i + 0.5) },
  ]);
  const query = '[:find ?e ?a ?b ?c :where [?e :a ?a] [?e :b ?b] [?e :c ?c]]';
  const subscription = db.subscribe(query, { factorised: true });
  const result = new FactorisedResult();
  const { value: snapshot } = await subscription.next();
  result.apply(snapshot);
  expect([snapshot.added.length, result.count()]).toEqual([300, 1e6]);
  const seen = new Set();
  for (const [, a, b, c] of result) seen.add(a * 1e4 + Number(b) * 100 + c);
  expect(seen.size).toBe(1e6);

  expect(await workOf(db, () => db.transact([['retract', 'e', ':b', '7']]))).toBeLessThan(30);
  const { value: update } = await subscription.next();
  result.apply(update);
  expect([update.added, update.removed, result.count()]).toEqual([
    [],
    [[expect.any(Number), 'e', '7']],
    990_000,
  ]);

  const uneven = await db
    .subscribe('[:find ?e ?a ?x :where [?e :a ?a] [(< ?a 1)] [(ground [1 2]) [?x ...]]]', {
      factorised: true,
    })
    .next();
  result.apply(uneven.value);
  expect(sorted([...result])).toEqual(
    sorted([
      ['e', 0, 1],
      ['e', 0, 2],
    ]),
  );
  await expect(
    db.subscribe('[:find (sum ?a) :where [_ :a ?a]]', { factorised: true }).next(),
  ).rejects.toThrow(/only variables/);
});

describe('many values on one entity', () => {
  const STAR = '[?e :a ?x] [?e :b ?y] [?e :c ?z] [?e :d ?w]';
  const facts = [...'abcd'].flatMap((name) => times(500, (i) => [1, `:${name}`, i]));

  test('are not multiplied out beside min and count-distinct', async () => {
    const db = await holding(facts);
    const query = `[:find (count ?x) (min ?y) (count-distinct ?z) (avg ?w) :where ${STAR}]`;
    expect(
      await workOf(db, async () => expect(await rowsOf(db, query)).toEqual([[500 ** 4, 0, 500, 249.5]])),
    ).toBeLessThan(20_000);
  });

  test('nor when they only have to lead somewhere', async () => {
    const db = await holding([...facts, ...times(500, (i) => [i, ':ok', true])]);
    const query = `[:find ?e :where ${STAR} [?x :ok] [?y :ok] [?z :ok] [?w :ok]]`;
    expect(await workOf(db, async () => expect(await rowsOf(db, query)).toEqual([[1]]))).toBeLessThan(20_000);
  });

  test('nor when they come to attributes that had only ever had one', async () => {
    const singles = [...'abcd'].flatMap((name) => times(100, (i) => [10 + i, `:${name}`, 1]));
    const { db, copy } = await live(`[:find (count ?e) :where ${STAR}]`, adding(singles));
    const work = await workOf(db, () => db.transact(adding(facts)));
    expect(await copy.next()).toMatchObject({ tx: 3, added: [[500 ** 4 + 100]], removed: [[100]] });
    expect(work).toBeLessThan(300_000);
    expect(await copy.after(db.transact(retracting(facts.slice(0, 499))))).toEqual(
      sorted([[500 ** 3 + 100]]),
    );
  });
});

test('an aggregate for one customer costs what that customer has', async () => {
  const costs = [];
  for (const customers of [100, 1000]) {
    const orders = times(5 * customers, (i) => ({
      ':db/id': -1 - i,
      ':customer': i % customers,
      ':total': [1, 2],
    }));
    const db = await embedded();
    await db.transact([
      ...times(customers, (i) => ({ ':db/id': i, ':name': `c${i}`, ':tag': ['a', 'b'] })),
      ...orders,
    ]);
    const query = '[:find (sum ?t) :where [?c :name "c7"] [?c :tag _] [?o :customer ?c] [?o :total ?t]]';
    costs.push(await workOf(db, async () => expect(await rowsOf(db, query)).toEqual([[30]])));
  }
  expect(costs[1]).toBe(costs[0]);
});

test('a count of triangles stores nothing but its result', async () => {
  const db = await holding(
    times(1000, (i) => [
      [0, ':edge', 1 + i],
      [2000 + i, ':edge', 0],
      [2000 + i, ':edge', 1 + i],
    ]).flat(),
  );
  const before = await db.stats();
  const copy = await Copy.of(db, '[:find (count ?a) :where [?a :edge ?b] [?b :edge ?c] [?a :edge ?c]]');
  expect([...copy.rows]).toEqual(sorted([[1000]]));
  expect((await db.stats()).arrangedRows - before.arrangedRows).toBe(2);
});

test('a binding whose product overflows is left out, as if the join were listed', async () => {
  const query = '[:find (sum ?p) (count ?p) :where [?e :a ?x] [?e :b ?y] [(* ?x ?y) ?p]]';
  const { db, copy } = await live(query, [{ ':db/id': 1, ':a': [1, 2 ** 40], ':b': [3, 'text'] }]);
  const overflowing = [[3 + 3 * 2 ** 40 + 2 ** 41, 3]];
  await db.transact([['add', 1, ':b', 2 ** 41]]);
  expect(await copy.next()).toMatchObject({ added: overflowing, removed: [[3 + 3 * 2 ** 40, 2]] });
  expect(await db.query(query)).toMatchObject({
    rows: overflowing,
    warnings: expect.arrayContaining([expect.stringMatching(/overflows/)]),
  });
  expect(await copy.after(db.transact([['retract', 1, ':a', 2 ** 40]]))).toEqual(sorted([[3 + 2 ** 41, 2]]));
});

test('statistics over a join are as a fresh computation gives them, after outliers have come and gone', async () => {
  const choices = random(6);
  const query =
    '[:find (covariance ?x ?y) (regression ?y ?x ?z) (variance ?z) :where [?g :x ?x] [?g :y ?y] [?g :z ?z]]';
  const facts = times(60, (i) => [i % 5, `:${'xyz'[i % 3]}`, 1e6 + choices.below(10_000) / 100]);
  const { db, copy } = await live(query, adding(facts));
  const fresh = [...copy.rows];
  const outliers = [
    [1, ':x', 1e150],
    [1, ':y', -3.3e-140],
    [2, ':z', 2n ** 62n + 1n],
  ];
  expect(await copy.after(db.transact(adding(outliers)))).not.toEqual(fresh);
  expect(await copy.after(db.transact(retracting(outliers)))).toEqual(fresh);
});

test.each([
  ['of all', '(not-join [?v] [_ :x ?w] [(> ?w ?v)])', 1],
  ['of each group', '[?e :g ?g] (not-join [?g ?v] [?o :g ?g] [?o :x ?w] [(< ?v ?w)])', 4],
])('the row with no greater one, %s, is found and kept without listing pairs', async (_, clauses, rows) => {
  const costs = [];
  for (const size of [1000, 10_000]) {
    const ops = times(size, (i) => ({ ':db/id': i, ':x': i, ':g': i % 4 }));
    const { db, copy, cost } = await live(`[:find ?e :where [?e :x ?v] ${clauses}]`, ops);
    expect(copy.rows.size).toBe(rows);
    expect((await db.stats()).work).toBeLessThan(200 * size);
    costs.push(await cost([[{ ':db/id': -1, ':x': 1e6, ':g': 0 }], [['retractEntity', -1]]]));
  }
  expect(costs[1]).toBeLessThan(1.5 * costs[0]);
});

test("arithmetic on one entity's values is rounded in a sum just as it is in a row", async () => {
  const body = '[?e :price ?p] [?e :quantity ?n] [?e :paid ?t] [(* ?p ?n) ?cost] [(- ?cost ?t) ?due]';
  const ops = [{ ':db/id': 1, ':price': 0.1, ':quantity': 10, ':paid': 1 }];
  for (const when of ['before', 'after']) {
    const { db, copy } = await live(`[:find (sum ?due) :where ${body}]`, ops, when);
    expect([...copy.rows]).toEqual(sorted([[0]]));
    expect(
      await rowsOf(db, `[:find ?e :where [?e :paid] (aggregate [?e] {?s (sum ?due)} ${body}) [(> ?s 0)]]`),
    ).toEqual([]);
  }
});

describe(':with that leaves out only variables which the others determine', () => {
  const query = '[:find ?city (sum ?t) :with ?o :where [?o :customer ?c] [?o :total ?t] [?c :city ?city]]';
  const orders = (count) => [
    ...times(count, (o) => ({ ':db/id': o, ':customer': 'ann', ':total': 2 })),
    ...['ann', 'bob'].map((customer) => ['add', customer, ':city', 'Bern']),
  ];

  test('costs no more than the query without it', async () => {
    const moves = ['Chur', 'Bern'].map((city, i) => [
      ['retract', 'ann', ':city', i ? 'Chur' : 'Bern'],
      ['add', 'ann', ':city', city],
    ]);
    const costs = [];
    for (const count of [100, 1000]) costs.push(await (await live(query, orders(count))).cost(moves));
    expect(costs[1]).toBe(costs[0]);
  });

  test.each([false, true])(
    'stays right once they are no longer determined (declared: %s)',
    async (declared) => {
      const db = await embedded();
      const declare = (cardinality) => declared && db.defineAttributes([{ name: ':customer', cardinality }]);
      await declare('one');
      await db.transact(orders(100));
      const copy = await Copy.of(db, query);
      await declare('many');
      // The attribute keeps as many facts as it has had entities.
      const commit = db.transact([
        ['retract', 0, ':customer', 'ann'],
        ['add', 1, ':customer', 'bob'],
      ]);
      expect(await copy.after(commit)).toEqual(sorted([['Bern', 198]]));
      expect((await db.query(query, { asOf: (await commit).tx - 1 })).rows).toEqual([['Bern', 200]]);
    },
  );
});
