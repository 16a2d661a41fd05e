import { describe, expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, embedded, holding, rowsOf, workOf } from '../support/databases.js';
import { times } from '../support/random.js';

const RULES = `
  [(above ?p ?boss) [?p :boss ?boss]]
  [(above ?p ?boss) [?p :boss ?lead] (above ?lead ?boss)]`;
const quiet = (db, query, ...args) => Copy.of(db, query, { args, progress: false });
const exhausted = (message) => ({ code: 'RESOURCE_EXHAUSTED', message: expect.stringMatching(message) });

/** Each user has a boss with a boss, and three orders. */
const company = (users) =>
  times(users, (user) => [
    [user, ':boss', `lead ${user}`],
    [`lead ${user}`, ':boss', 'chief'],
    ...times(3, (i) => [
      [`order ${user} ${i}`, ':by', user],
      [`order ${user} ${i}`, ':total', 10 * i],
    ]).flat(),
  ]).flat();

describe.each([
  ['a join', '[:find ?t :in $ ?u :where [?o :by ?u] [?o :total ?t]]'],
  ['a recursion', '[:find ?boss :in $ ?u :where (above ?u ?boss)]'],
  ['an aggregate', '[:find (sum ?t) (max ?t) :in $ ?u :where [?o :by ?u] [?o :total ?t]]'],
  ['a top 2', '[:find ?o ?t :in $ ?u :where [?o :by ?u] [?o :total ?t] :order-by [?t :desc] :limit 2]'],
  ['a pull', '[:find (pull ?u [:db/id {:_by [:total]}]) :in $ ?u]'],
  ['a negation', '[:find ?o :in $ ?u :where [?o :by ?u] (not-join [?o] [?o :total 0])]'],
])('readers of %s with different arguments', (_, query) => {
  test('share one dataflow, in which a commit, a join and a leave cost the same however many they are', async () => {
    const costs = [];
    for (const users of [10, 1000]) {
      const db = await holding(company(users + 1), RULES);
      const copies = await Promise.all(times(users, (user) => quiet(db, query, user)));
      expect(await db.stats()).toMatchObject({ dataflows: 1, subscriptions: users });
      const ops = [{ ':db/id': 'new', ':by': 3, ':total': 99 }, ['add', 'lead 3', ':boss', 'coach']];
      let late;
      costs.push([
        await workOf(db, () => db.transact(ops)),
        await workOf(db, async () => (late = await quiet(db, query, users))),
        await workOf(db, () => late.subscription.close()),
      ]);
      await copies[3].next();
      const alone = await holding(company(4), RULES);
      await alone.transact(ops);
      expect([...copies[3].rows].sort()).toEqual(sorted(await rowsOf(alone, query, 3)));
    }
    costs[1].forEach((cost, i) => expect(cost).toBeLessThan(1.2 * costs[0][i]));
  });
});

test('constants, variable names and clause order do not keep queries apart', async () => {
  const db = await holding(company(3));
  const copies = [
    await quiet(db, '[:find ?o :where [?o :by 0] [?o :total ?t] [(> ?t 5)] (not [?o :state "void"])]'),
    await quiet(db, '[:find ?x :where (not [?x :state "void"]) [(> ?n 5)] [?x :total ?n] [?x :by 1]]'),
    await quiet(db, '{:find [?e] :where [[(> ?v 15)] [?e :by 2] (not [?e :state "lost"]) [?e :total ?v]]}'),
  ];
  expect(copies.map(({ rows }) => rows.size)).toEqual([2, 2, 1]);
  expect(await db.stats()).toMatchObject({ dataflows: 1 });
  await db.transact(times(3, (user) => ['add', `order ${user} 2`, ':state', user === 2 ? 'lost' : 'void']));
  for (const [user, copy] of copies.entries())
    expect((await copy.next()).removed).toEqual([[`order ${user} 2`]]);
});

test('collections of any length share too, and leave nothing behind', async () => {
  const db = await holding(company(4));
  const before = await db.stats();
  const query = '[:find (count ?o) :in $ [?u ...] :where [?o :by ?u]]';
  const copies = await Promise.all([[0], [0, 1, 1], [], [1, 2, 3]].map((users) => quiet(db, query, users)));
  expect(copies.map(({ rows }) => [...rows])).toEqual([['[ 3 ]'], ['[ 6 ]'], [], ['[ 9 ]']]);
  expect(await db.stats()).toMatchObject({ dataflows: 1 });
  for (const { subscription } of copies) await subscription.close();
  expect(await db.stats()).toMatchObject({ dataflows: 0, arrangedRows: before.arrangedRows });
});

test('a one-shot query of a live result only reads its rows', async () => {
  const db = await holding(company(5), RULES);
  await Promise.all(times(5, (user) => quiet(db, `[:find ?boss :where (above ${user} ?boss)]`)));
  const work = await workOf(db, async () =>
    expect(await db.query('[:find ?b :where (above 2 ?b)]')).toMatchObject({
      columns: ['?b'],
      rows: { length: 2 },
    }),
  );
  expect(work).toBe(2);
});

test('idle queries add nothing to a commit that concerns none of them', async () => {
  const db = await embedded();
  const commit = (entity) => workOf(db, () => db.transact([['add', entity, ':busy', 1]]));
  const alone = await commit(1);
  await Promise.all(times(100, (i) => quiet(db, `[:find ?e :where [?e :idle${i} ?v] [?v :more${i}]]`)));
  expect(await commit(2)).toBe(alone);
});

test('a replaced rule moves all who share a dataflow, each by its own difference', async () => {
  const db = await holding(company(3), RULES);
  const copies = await Promise.all(
    times(3, (user) => quiet(db, '[:find ?b :in $ ?u :where (above ?u ?b)]', user)),
  );
  await db.registerRules('[(above ?p ?boss) [?p :boss ?boss]]', { replace: true });
  for (const copy of copies) expect(await copy.next()).toMatchObject({ added: [], removed: [['chief']] });
  expect(await db.stats()).toMatchObject({ dataflows: 1 });
  await db.dropRules(['above']);
  for (const copy of copies) await expect(copy.next()).rejects.toMatchObject({ code: 'FAILED_PRECONDITION' });
});

describe('one reader whose arguments pass a limit fails alone', () => {
  const COUNTING = '[(from ?u ?n) [?u :seed ?n]] [(from ?u ?n) (from ?u ?m) [(pos? ?m)] [(inc ?m) ?n]]';
  const endless = {
    limit: 'inventedRows',
    rules: COUNTING,
    clause: '(from ?u ?n)',
    facts: (user) => [[user, ':seed', 1]],
  };
  const large = {
    limit: 'resultRows',
    rules: '',
    clause: '[?u :seed ?n]',
    facts: (user) => times(200, (n) => [user, ':seed', n]),
  };

  test.each([endless, large])('$limit', async ({ limit, rules, clause, facts }) => {
    const db = await holding([...times(4, (user) => [user, ':seed', 0]), ...facts('late')], rules, {
      limits: { [limit]: 100 },
    });
    const query = `[:find ?n :in $ ?u :where ${clause}]`;
    const [bad, ...good] = await Promise.all(times(4, (user) => quiet(db, query, user)));
    await expect(quiet(db, query, 'late')).rejects.toMatchObject(exhausted(limit));
    const { tx } = await db.transact(adding([...facts(0), ...times(3, (i) => [i + 1, ':seed', -1 - i])]));
    await expect(bad.next()).rejects.toMatchObject(exhausted(limit));
    for (const [i, copy] of good.entries())
      expect(await copy.next()).toMatchObject({ tx, added: [[-1 - i]], removed: [] });
    expect(await db.stats()).toMatchObject({ dataflows: 1, subscriptions: 3 });
  });
});

test('readers who pass a limit only together go on apart, and later share again', async () => {
  const facts = times(20, (user) => times(30, (n) => [user, ':n', n])).flat();
  const db = await embedded({ limits: { evaluationWork: 1000 } });
  const copies = await Promise.all(
    times(20, (user) => quiet(db, '[:find (sum ?n) :in $ ?u :where [?u :n ?n]]', user)),
  );
  await db.transact(adding(facts));
  for (const copy of copies) expect((await copy.next()).added).toEqual([[435]]);
  expect(await db.stats()).toMatchObject({ dataflows: 20 });
  await db.transact(times(20, (user) => ['retractEntity', user]));
  for (let user = 20; user < 25; user++) await quiet(db, '[:find (sum ?n) :in $ ?u :where [?u :n ?n]]', user);
  expect(await db.stats()).toMatchObject({ dataflows: 1, subscriptions: 25 });
});

test("a snapshot's warnings are the reader's own", async () => {
  const db = await holding([
    [1, ':n', 0],
    [2, ':n', 2],
    [3, ':n', 0],
  ]);
  const warningsOf = async (entity) =>
    (await db.subscribe(`[:find ?r :where [${entity} :n ?n] [(/ 1 ?n) ?r]]`).next()).value.warnings.length;
  expect([await warningsOf(1), await warningsOf(2), await warningsOf(3)]).toEqual([1, 0, 1]);
});
