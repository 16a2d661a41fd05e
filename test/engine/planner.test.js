// Queries that a simpler planner would make far slower than their input and output warrant.
import { describe, expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { holding, rowsOf, workOf } from '../support/databases.js';
import { times } from '../support/random.js';

const sales = (count) =>
  times(count, (i) => [
    [i, ':region', i % 4],
    [i, ':kind', i % 5],
    [i, ':amount', 1],
  ]).flat();

describe('a selection of a live result is read from it', () => {
  test.each([
    [
      'rule',
      '[:find ?r ?k ?a :where (revenue ?r ?k ?a)]',
      '[:find ?k ?a :in $ ?r :where (revenue ?r ?k ?a)]',
    ],
    [
      'view',
      '[:find ?r ?k (sum ?a) :where [?s :region ?r] [?s :kind ?k] [?s :amount ?a]]',
      '[:find ?kind (sum ?n) :in $ ?r :where [?e :amount ?n] [?e :kind ?kind] [?e :region ?r]]',
    ],
  ])('if that is a %s, and is evaluated again once it is dropped', async (_, view, slice) => {
    const db = await holding(
      sales(4000),
      '[(revenue ?r ?k (sum ?a)) [?s :region ?r] [?s :kind ?k] [?s :amount ?a]]',
    );
    await db.createView('live', view);
    const read = async (region) =>
      expect(await rowsOf(db, slice, region)).toEqual(times(5, (kind) => [kind, 200]));
    for (const region of [0, 1, 2, 3]) expect(await workOf(db, () => read(region))).toBeLessThan(100);
    await db.dropView('live');
    await read(1);
  });
});

test('what a user may see within one folder costs that folder', async () => {
  const documents = times(4000, (i) => [
    [i, ':in', `folder ${i >> 7}`],
    [`folder ${i >> 7}`, ':in', 'root'],
  ]);
  const db = await holding(
    [['root', ':owner', 'ann'], ...documents.flat()],
    '[(can ?u ?x) [?x :owner ?u]] [(can ?u ?x) [?x :in ?p] (can ?u ?p)]',
  );
  for (const [i, user] of ['ann', 'bob', 'ann'].entries()) {
    const read = async () =>
      expect(
        await rowsOf(db, '[:find ?d :in $ ?u ?f :where [?d :in ?f] (can ?u ?d)]', user, `folder ${i}`),
      ).toHaveLength(user === 'ann' ? 128 : 0);
    expect(await workOf(db, read)).toBeLessThan(4000);
  }
});

describe('one row costs no scan', () => {
  const issues = times(4000, (i) => [
    [i, ':key', `K${i}`],
    [i, ':status', i % 3],
    [i, ':flag', i % 50],
    [i, ':parent', (i - 1) >> 1],
    [i, ':next', i - 1],
  ]).flat();
  const rules = `[(above ?i ?a) [?i :parent ?a]] [(above ?i ?a) [?i :parent ?p] (above ?p ?a)]
    [(after ?i ?a) [?i :next ?a]] [(after ?i ?a) [?i :next ?p] (after ?p ?a)]`;
  test.each([
    [
      'in a negation that shares a status',
      '[?i :key "K900"] [?i :status ?s] (not (above ?i ?a) [?a :status ?s])',
    ],
    ['at the end of a chain', '(after ?i 3940) [?i :flag 0]'],
  ])('%s', async (_, clauses) => {
    const db = await holding(issues, rules);
    expect(await workOf(db, () => db.query(`[:find ?i :where ${clauses}]`))).toBeLessThan(1000);
  });
});

test('a rule is evaluated in full if finding its demand would cost more', async () => {
  const people = times(400, (i) => [
    [i, ':city', i % 2],
    [i, ':club', i >> 1],
  ]);
  const db = await holding(people.flat(), '[(rivals ?a ?b) [?a :club ?c] [?b :club ?c]]');
  const { text } = await db.explain('[:find ?a ?b :where [?a :city ?c] [?b :city ?c] (not (rivals ?a ?b))]');
  expect(text).not.toMatch(/demand/);
});

describe('a new best row of a group costs the same however large the group is', () => {
  const [row, other] = ['[?e :class ?c] [?e :score ?s]', '[?o :class ?c] [?o :score ?t]'];
  test.each([
    ['with `!=`', `${row} (not-join [?e ?c ?s] ${other} [(>= ?t ?s)] [(!= ?o ?e)])`],
    [
      'with ties broken by id',
      `${row} (not-join [?e ?c ?s] ${other} (or [(> ?t ?s)] (and [(= ?t ?s)] [(< ?o ?e)])))`,
    ],
    ['if the negation reads the row itself', `[?e :class] (not-join [?e] ${row} ${other} [(> ?t ?s)])`],
    [
      'through a rule of pairs',
      `[?e :class] (not (beats _ ?e)) :rules [[(beats ?o ?e) ${row} ${other} [(> ?t ?s)]]]`,
    ],
    ['for the only row of its kind', '[?e :kind ?k] (not-join [?e ?k] [?o :kind ?k] [(!= ?o ?e)])'],
    [
      'for one of two equalities',
      `[?e :score ?s] [?e :kind ?k] (not-join [?s ?k] [?o :class ?c] [?o :rank ?r] (or [(= ?r ?s)] [(= ?c ?k)]))`,
    ],
  ])('%s', async (_, clauses) => {
    const costs = [];
    for (const size of [200, 1600]) {
      const facts = times(size, (i) => [
        [i, ':class', 1],
        [i, ':kind', 1],
        [i, ':score', i],
        [i, ':rank', i],
      ]);
      const db = await holding(facts.flat());
      const best = await Copy.of(db, `[:find ?e :where ${clauses}]`);
      let commit;
      const added = { ':db/id': 'new', ':class': 1, ':kind': 2, ':score': size };
      costs.push(await workOf(db, async () => (commit = await db.transact([added]))));
      expect(await best.after(commit)).toEqual(sorted([['new']]));
    }
    expect(costs[1]).toBeLessThan(1.6 * costs[0]);
  });
});

test("an aggregate's child views keep only what passes a selective comparison", async () => {
  const facts = times(2000, (i) => [
    [i, ':day', i % 100],
    ...times(3, (j) => [
      [`line ${i} ${j}`, ':order', i],
      [`parcel ${i} ${j}`, ':for', i],
    ]).flat(),
  ]);
  const db = await holding(facts.flat());
  const before = (await db.stats()).arrangedRows;
  await db.createView('v', '[:find (count ?l) :where [?o :day ?d] [(< ?d 2)] [?l :order ?o] [?p :for ?o]]');
  expect((await db.queryView('v')).rows).toEqual([[40 * 9]]);
  expect((await db.stats()).arrangedRows - before).toBeLessThan(500);
});
