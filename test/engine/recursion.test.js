import { describe, expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, holding, retracting, rowsOf, workOf } from '../support/databases.js';
import { random, times } from '../support/random.js';

const BASE = '[(path ?a ?b) [?a :edge ?b]]';
const CLOSURES = {
  'left-recursive': `${BASE} [(path ?a ?b) (path ?a ?x) [?x :edge ?b]]`,
  'right-recursive': `${BASE} [(path ?a ?b) [?a :edge ?x] (path ?x ?b)]`,
  'non-linear': `${BASE} [(path ?a ?b) (path ?a ?x) (path ?x ?b)]`,
  'recursive inside an or': '[(path ?a ?b) (or-join [?a ?b] [?a :edge ?b] (and [?a :edge ?x] (path ?x ?b)))]',
};
const REACH = '[(reached ?n) [?n :root true]] [(reached ?n) (reached ?m) [?m :edge ?n]]';

const chain = (from, length) => times(length, (i) => [from + i, ':edge', from + i + 1]);

/** A ring with random chords, so that it stays strongly connected without any chord. */
function ring(nodes, chordsEach) {
  const choices = random(nodes);
  const chords = times(nodes * chordsEach, (i) => [
    i % nodes,
    ':edge',
    (i + choices.between(2, nodes - 1)) % nodes,
  ]);
  return {
    chords: choices.shuffled(chords),
    facts: [...chain(0, nodes - 1), [nodes - 1, ':edge', 0], ...chords],
  };
}

test('registering a rule computes nothing', async () => {
  const db = await holding(chain(0, 1000));
  const before = await db.stats();
  await db.registerRules(CLOSURES['non-linear']);
  expect(await db.stats()).toEqual({ ...before, tx: before.tx + 1, historyBytes: expect.any(Number) });
});

test.each([
  ['reachability', REACH, '[:find ?n :where (reached ?n)]', ring(20_000, 4)],
  ['a closure', CLOSURES['left-recursive'], '[:find ?a ?b :where (path ?a ?b)]', ring(200, 20)],
])(
  'in %s, retracting a redundant edge costs under a hundredth of evaluating from scratch',
  async (_, rules, query, graph) => {
    const db = await holding([[0, ':root', true], ...graph.facts], rules);
    let copy;
    const scratch = await workOf(db, async () => (copy = await Copy.of(db, query)));
    for (const chord of graph.chords.slice(0, 30)) {
      expect(await workOf(db, () => db.transact(retracting([chord])))).toBeLessThan(scratch / 100);
      expect(await copy.next()).toMatchObject({ added: [], removed: [] });
    }
  },
);

describe.each(Object.entries(CLOSURES))('a bound call of a closure that is %s', (_, rules) => {
  test.each([
    ['a constant', '[:find ?b :where (path 0 ?b)]'],
    ['a constant at the other end', '[:find ?a :where (path ?a 300)]'],
    ['an argument', '[:find ?b :in $ [?a ...] :where (path ?a ?b)]', [[0]]],
    ['another clause', '[:find ?b :where (path ?a ?b) [?a :name "start"]]'],
    ['a clause without constants', '[:find ?b :where (path ?a ?b) [?a :name _]]'],
    ['a constant under a negation', '[:find ?b :where [?b :listed] (not (path 1000 ?b))]'],
    [
      'a constant under an aggregate',
      '[:find ?b :where [?b :listed] (aggregate [] {?n (count ?x)} (path 0 ?x))]',
    ],
  ])('by %s costs what that source reaches, whatever else there is', async (_, query, args) => {
    const costs = [];
    for (const unrelated of [1000, 10_000]) {
      const listed = times(300, (i) => [i, ':listed', true]);
      const db = await holding(
        [[0, ':name', 'start'], ...listed, ...chain(0, 300), ...chain(1000, 20), ...chain(5000, unrelated)],
        rules,
      );
      let copy;
      const first = await workOf(db, async () => (copy = await Copy.of(db, query, { args })));
      expect(copy.rows.size).toBe(300);
      costs.push([
        first,
        await workOf(db, () =>
          db.transact([
            ['retract', 150, ':edge'],
            ['retract', 5500, ':edge'],
          ]),
        ),
      ]);
    }
    expect(costs[1]).toEqual(costs[0]);
    // The closure of those 300 nodes has 45,000 rows.
    expect(costs[0][0]).toBeLessThan(40 * 300);
  });
});

test('many sources with few answers do not each keep all that they reach', async () => {
  const rules = '[(root ?n ?n) [?n :top true]] [(root ?n ?r) [?n :edge ?up] (root ?up ?r)]';
  const db = await holding(
    [...chain(0, 2000), [2000, ':top', true], ...times(2000, (i) => [i, ':kind', 'node'])],
    rules,
  );
  const work = await workOf(db, async () => {
    expect(await rowsOf(db, '[:find ?r (count ?n) :where [?n :kind "node"] (root ?n ?r)]')).toEqual([
      [2000, 2000],
    ]);
  });
  expect(work).toBeLessThan(50 * 2000);
});

test('two unrelated clauses do not demand their cross product', async () => {
  const facts = times(1000, (i) => [
    [i, ':kind', 'user'],
    [5000 + i, ':kind', 'doc'],
    [i, ':edge', 5000 + i],
  ]).flat();
  const db = await holding(facts, CLOSURES['left-recursive']);
  const query = '[:find ?u ?d :where [?u :kind "user"] [?d :kind "doc"] (path ?u ?d)]';
  expect(await workOf(db, async () => expect((await db.query(query)).rows).toHaveLength(1000))).toBeLessThan(
    50_000,
  );
});

test('a cycle of 60 rules over 100,000 facts is computed once for 20 subscriptions', async () => {
  const rules = times(60, (i) => `[(r${(i + 1) % 60} ?n) (r${i} ?m) [?m :next ?n]]`).join('\n');
  const facts = times(100_000, (i) => [`n${i >> 1}`, ':next', `n${i + 1}`]).map(([from, a, to], i) =>
    i < 1000 ? [`n${i}`, a, to] : [from, a, to],
  );
  const db = await holding([['n0', ':start', true], ...facts], `[(r0 ?n) [?n :start true]] ${rules}`);
  const change = async () => {
    await db.transact(retracting([['n990', ':next', 'n991']]));
    await db.transact(adding([['n990', ':next', 'n991']]));
  };
  const first = await workOf(db, () => Copy.of(db, '[:find ?n :where (r0 ?n)]'));
  const [{ arrangedRows }, changeForOne] = [await db.stats(), await workOf(db, change)];
  expect(arrangedRows).toBeGreaterThan(facts.length + 100_000);
  const queries = times(19, (i) =>
    [
      `[:find ?n :where (r${3 * i + 1} ?n)]`,
      `[:find (count ?n) :where (r${3 * i} ?n)]`,
      `[:find ?n :where ["n${i}" :next ?n] (r${i + 1} ?n)]`,
    ].at(i % 3),
  );
  const others = await workOf(db, async () => {
    for (const query of queries) expect((await Copy.of(db, query)).rows.size).toBeGreaterThan(0);
  });
  expect(others).toBeLessThan(first / 4);
  expect((await db.stats()).arrangedRows).toBeLessThan(arrangedRows + 100);
  expect(await workOf(db, change)).toBeLessThan(1.5 * changeForOne);
});

describe('recursive min and max', () => {
  const DISTANCE = `
    [(distance ?n (min ?d)) [?n :start true] [(ground 0) ?d]]
    [(distance ?n (min ?d)) (distance ?m ?before) [?e :from ?m] [?e :to ?n] [?e :weight ?w] [(+ ?before ?w) ?d]]`;
  const QUERY = '[:find ?n ?d :where (distance ?n ?d)]';
  const road = (id, [from, to, weight]) => ({
    ':db/id': `e${id}`,
    ':from': from,
    ':to': to,
    ':weight': weight,
  });

  function bellmanFord(roads) {
    const best = new Map([[0, 0]]);
    for (let changed = true; changed;) {
      changed = false;
      for (const [from, to, weight] of roads) {
        if (best.get(from) + weight < (best.get(to) ?? Infinity))
          changed = best.set(to, best.get(from) + weight);
      }
    }
    return sorted([...best]);
  }

  test('shortest paths follow additions and retractions, at a small part of the cost of starting over', async () => {
    const choices = random(2);
    const newRoad = () => [choices.below(2000), choices.below(2000), choices.below(20)];
    const roads = times(6000, newRoad);
    const db = await holding([[0, ':start', true]], DISTANCE);
    await db.transact(roads.map((each, id) => road(id, each)));
    let copy;
    const scratch = await workOf(db, async () => (copy = await Copy.of(db, QUERY)));
    const changes = await workOf(db, async () => {
      for (let i = 0; i < 100; i++) {
        const id = choices.below(roads.length);
        roads[id] = newRoad();
        expect(await copy.after(db.transact([['retractEntity', `e${id}`], road(id, roads[id])]))).toEqual(
          bellmanFord(roads),
        );
      }
    });
    expect(changes / 100).toBeLessThan(scratch / 100);
  });

  test('weights that defeat best-first order still take polynomial work', async () => {
    // Each detour looks worse at first and turns out better, so Dijkstra's order would try all 2^40 routes.
    const roads = times(40, (i) => [
      [i, i + 1, 0],
      [i, 100 + i, 2 ** (41 - i)],
      [100 + i, i + 1, -(2 ** (41 - i)) - 2 ** (40 - i)],
    ]).flat();
    const db = await holding([[0, ':start', true]], DISTANCE, { limits: { evaluationWork: 1e6 } });
    await db.transact(roads.map((each, id) => road(id, each)));
    expect(sorted((await db.query(QUERY)).rows)).toEqual(bellmanFord(roads));
  });

  test('a negative cycle stops at the budget', async () => {
    const db = await holding([[0, ':start', true]], DISTANCE, { limits: { inventedRows: 1000 } });
    await db.transact([road(1, [0, 1, 1]), road(2, [1, 0, -2])]);
    await expect(db.query(QUERY)).rejects.toMatchObject({ code: 'RESOURCE_EXHAUSTED' });
  });
});

test('a rule may compute from arguments that only its caller binds', async () => {
  const db = await holding(
    [[1, ':n', 80]],
    `
    [(fib 0 0)] [(fib 1 1)]
    [(fib ?n ?f) [(> ?n 1)] [(- ?n 1) ?a] [(- ?n 2) ?b] (fib ?a ?x) (fib ?b ?y) [(+ ?x ?y) ?f]]`,
  );
  const copy = await Copy.of(db, '[:find ?f :where [_ :n ?n] (fib ?n ?f)]');
  expect([...copy.rows]).toEqual(sorted([[23416728348467685n]]));
  expect(
    await copy.after(
      db.transact([
        ['retract', 1, ':n'],
        ['add', 1, ':n', 10],
      ]),
    ),
  ).toEqual(sorted([[55]]));
});

test('a negation and an aggregate whose demand comes from the recursion itself stay right', async () => {
  const db = await holding(
    [[0, ':root', true], ...chain(0, 6), ['toll', ':at', 4], ['toll', ':cost', 9]],
    `
    [(open ?n) [?n :root true]]
    [(open ?n) (open ?m) [?m :edge ?n]
      (not [?w :at ?n] [?w :closed true])
      (aggregate [?n] {?sum (sum ?c)} [?t :at ?n] [?t :cost ?c]) [(< ?sum 10)]]`,
  );
  const copy = await Copy.of(db, '[:find (max ?n) :where (open ?n)]');
  const furthest = async (ops) => copy.after(db.transact(ops));
  expect(await furthest([])).toEqual(sorted([[6]]));
  expect(await furthest([{ ':db/id': 'fee', ':at': 4, ':cost': 1 }])).toEqual(sorted([[3]]));
  expect(
    await furthest([{ ':db/id': 'works', ':at': 2, ':closed': true }, ['retractEntity', 'fee']]),
  ).toEqual(sorted([[1]]));
  expect(await furthest([['retractEntity', 'works']])).toEqual(sorted([[6]]));
});
