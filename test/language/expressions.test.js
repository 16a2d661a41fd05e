import { keyword } from 'factflow';
import { describe, expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, embedded, holding, remote, rowsOf, workOf } from '../support/databases.js';
import { times } from '../support/random.js';

const SALES = [
  { ':db/id': 1, ':shop': 'a', ':price': 200, ':off': 10, ':tag': ['x', 'y'] },
  { ':db/id': 2, ':shop': 'a', ':price': 600, ':off': 0 },
  { ':db/id': 3, ':shop': 'b', ':price': 50, ':off': 50 },
];

async function sales(start = embedded) {
  const db = await start();
  await db.transact(SALES);
  return db;
}

describe('conditionals', () => {
  test.each([
    ['[(if (zero? ?d) -1 (/ 100 ?d)) ?x]', [-1, 10, 2]],
    ['[(if (pos? ?d) (/ 100 ?d)) ?x]', [10, 2]],
    ['[(and (!= ?d 0) (/ 100 ?d)) ?x]', [10, 2, false]],
    ['[(or (zero? ?d) (> (/ 100 ?d) 5)) ?x]', [false, true]],
    ['[(and (not= ?d 0) (> (/ 100 ?d) 5))] [(identity ?d) ?x]', [10]],
    ['[(or (re-find "5" (str ?d)) "none") ?x]', ['5', 'none']],
  ])('%s evaluates only what it needs', async (clauses, values) => {
    const { rows, warnings } = await (await sales()).query(`[:find ?x :where [_ :off ?d] ${clauses}]`);
    expect([sorted(rows), warnings]).toEqual([sorted(values.map((value) => [value])), []]);
  });

  test('a branch that is taken and has no result drops the row', async () => {
    const query = '[:find ?e :where [?e :off ?d] [(if (< ?d 20) (/ 1 ?d) 0) ?x]]';
    const { rows, warnings } = await (await sales()).query(query);
    expect([sorted(rows), warnings]).toEqual([sorted([[1], [3]]), [expect.stringMatching(/by zero/)]]);
  });

  test('a deep one is compiled in time that follows its length', async () => {
    const nested = times(100, (i) => i).reduce(
      (inner, i) => `(if ${inner} (+ ?d ${i}) (not ?d))`,
      '(pos? ?d)',
    );
    expect(await rowsOf(await sales(), `[:find ?e ${nested} :where [?e :off ?d]]`)).toEqual([
      [1, 109],
      [2, false],
      [3, 149],
    ]);
  });

  test('proofs and plans show them', async () => {
    const db = await sales();
    const query =
      '[:find ?s (/ (sum (if (pos? ?d) ?p 0)) 2) :where [?e :shop ?s] [?e :off ?d] [?e :price ?p] :order-by ?p]';
    const proof = await db.why(query, ['b', 25]);
    const steps = (step) => [step, ...step.premises.flatMap(steps)];
    expect(proof.values).toEqual(['b', 25]);
    expect(steps(proof)).toContainEqual(
      expect.objectContaining({ kind: 'call', name: 'if', clause: '(if (pos? ?d) ?p 0)' }),
    );
    await expect(db.why(query, ['b', 26])).rejects.toMatchObject({ code: 'NOT_FOUND' });
    expect((await db.explain(query)).text).toContain('(pos? ?d)');
  });
});

test('rules that only nest their calls differently are the same rules', async () => {
  const db = await sales();
  const commit = await db.registerRules('[(net (sum ?n)) [?e :price ?p] [?e :off ?d] [(- ?p ?d) ?n]]');
  const nested = '[(net (sum (- ?price ?off))) [?e :off ?off] [?e :price ?price]]';
  expect(await db.registerRules(nested)).toEqual(commit);
  await expect(db.registerRules(nested.replace('?price ?off', '?off ?price'))).rejects.toMatchObject({
    reason: 'RULE_EXISTS',
  });
});

describe('columns', () => {
  test('subscribers who differ in the bound of :having share a dataflow', async () => {
    const db = await sales();
    const query = '[:find ?s :in $ ?least :where [?e :shop ?s] [?e :price ?p] :having [(> (sum ?p) ?least)]]';
    const copies = await Promise.all([40, 100, 900].map((least) => Copy.of(db, query, { args: [least] })));
    const commit = db.transact([['add', 3, ':price', 51]]);
    const both = sorted([['a'], ['b']]);
    expect(await Promise.all(copies.map((copy) => copy.after(commit)))).toEqual([both, both, []]);
    expect((await db.stats()).dataflows).toBe(1);
  });

  test('a row whose hidden sort key changes gets no update, and is sorted by its first binding', async () => {
    const db = await sales();
    const query = '[:find ?s :where [?e :shop ?s] [?e :price ?p] :order-by [?p :desc]]';
    const copy = await Copy.of(db, query, { progress: false });
    await db.transact([['add', 3, ':price', 700]]);
    expect((await db.query(query)).rows).toEqual([['b'], ['a']]);
    const { tx } = await db.transact([['add', 3, ':shop', 'c']]);
    expect(await copy.next()).toMatchObject({ tx, added: [['c']], removed: [] });
  });

  test.each([':order-by (max ?t)', ':having [(pos? (count ?t))]', ':order-by (sum (if (= ?t "x") 1))'])(
    '%s does not change the aggregates that are returned',
    async (section) => {
      const query = `[:find (sum ?p) :with ?e :where [?e :price ?p] [(get-else $ ?e :tag "") ?t] ${section}]`;
      expect(await rowsOf(await sales(), query)).toEqual([[850]]);
    },
  );

  test('a variable that is bound to a regular expression is still one', async () => {
    const query = '[:find (replace "a1" ?r "-") :where [(re-pattern "[0-9]") ?r]]';
    expect(await rowsOf(await embedded(), query)).toEqual([['a-']]);
  });

  test('a nested lookup with several values gives a binding for each', async () => {
    const query = '[:find (count (get-else $ ?e :tag "none")) :where [?e :shop]]';
    expect(await rowsOf(await sales(), query)).toEqual([[4]]);
  });
});

describe.each([
  ['embedded', embedded],
  ['remote', remote],
])('%s', (kind, start) => {
  test(':keys names the columns, and :order-by may use the names', async () => {
    const query =
      '[:find ?s (sum ?p) "CHF" :keys shop cents unit :where [?e :shop ?s] [?e :price ?p] :order-by cents]';
    expect(await (await sales(start)).query(query)).toMatchObject({
      columns: ['shop', 'cents', 'unit'],
      rows: [
        ['b', 50, 'CHF'],
        ['a', 800, 'CHF'],
      ],
    });
  });

  test('the option rules gives a query rules of its own', async () => {
    const db = await sales(start);
    const [query, rules] = [
      '[:find ?e :in $ % :where (cheap ?e)] ; done',
      '[(cheap ?e) [?e :price ?p] [(< ?p 99)]]',
    ];
    expect((await db.query(query, { rules })).rows).toEqual([[3]]);
    expect((await db.query(query, { rules: rules.replace('99', '9') })).rows).toEqual([]);
    expect((await Copy.of(db, query, { rules })).rows.size).toBe(1);
    expect((await db.why(query, [3], { rules })).premises[0].name).toBe('cheap');
    expect((await db.explain(query, { rules })).text).toContain(':price');
    await expect(db.query(query, { rules: '\n[(cheap ?e) [(nope ?e)]]' })).rejects.toMatchObject({
      line: 2,
      column: 15,
      message: expect.stringMatching(/^rules, line 2/),
    });
    await expect(db.queryView('any', { rules })).rejects.toThrow('leave out rules');
  });

  test('the keys that a pull is given stay text', async () => {
    const db = await sales(start);
    const pull = async (pattern) =>
      (await db.query(`[:find (pull ?e [${pattern}]) :where [?e :off 10]]`)).rows[0][0];
    const map = await pull(
      '(:db/id :as :id) (:tag :as "__proto__" :limit 1) (:none :default 9007199254740993)',
    );
    expect(Object.entries(map)).toEqual([
      [':id', 1],
      [':none', 2n ** 53n + 1n],
      ['__proto__', ['x']],
    ]);
    await Copy.of(db, '[:find (pull ?e [(:off :as "a") (:price :as "b")]) :where [?e :off 10]]');
    expect(await pull('(:price :as "a [10] b")')).toEqual({ 'a [10] b': [200] });
  });

  test("operations may have Datomic's names, and a refused one names its attribute", async () => {
    const db = await sales(start);
    await db.transact([
      [':db/add', 4, ':shop', 'c'],
      [keyword('db/retract'), 3, ':shop', 'b'],
    ]);
    expect(await rowsOf(db, '[:find ?s :where [_ :shop ?s]]')).toEqual([['a'], ['c']]);
    await expect(db.transact([{ ':db/id': 1, ':shop': 'a', ':off': null }])).rejects.toThrow(
      '(attribute :off)',
    );
    await expect(db.transact([['add', [':shop', 'a'], ':off', 1]])).rejects.toThrow(/no lookup refs.*:off/);
  });
});

describe('warnings about types', () => {
  const warningsOf = async (db, where, ...args) =>
    (await db.query(`[:find ?e :in $ ${args.length > 0 ? '?x' : ''} :where ${where}]`, { args })).warnings;
  const typed = () =>
    holding(
      [
        [1, ':age', 5],
        [1, ':at', new Date(0)],
        [1, ':boss', 2],
        [1, ':any', 1],
        [1, ':any', 'a'],
      ],
      `[(above ?a ?b) [?a :boss ?b]] [(above ?a ?c) (above ?a ?b) [?b :boss ?c]]
       [(aged ?e ?n) [?e :age ?n]] [(aged ?e :any) [?e :age]] [(older ?e ?n) [?e :age ?m] [(> ?m ?n)]]`,
    );

  test.each([
    ['[?e :age "5"]', [], 'the string "5" can match no value of :age, since each has the type number'],
    ['[?e :age ?x]', ['5'], 'the string "5" can match no value of :age'],
    ['[?e :at ?t] [(> ?t "2024-01-01")]', [], ':at, since each has the type instant'],
    ['[?e :at ?t] (or [(if (> ?t ?x) 1 0) ?y])', [2024], 'the number 2024'],
    ['[?e ?x _]', [':age'], 'the string ":age" stands for an attribute, but an attribute is a keyword'],
    ['(above ?x ?e)', ['1'], 'no entity of :boss'],
    ['[?e :age ?n] [(contains? #{"5"} ?n)]', [], 'the string "5"'],
    ['(older ?e ?x)', ['5'], 'the string "5"'],
    ['[?e :boss :user/ana]', [], 'there are no idents'],
    ['[?e :db/ident :a]', [], 'there are no idents'],
    ['[?e :any true]', [], 'the type number or string'],
  ])('%s with %j is explained, also when the read is prepared', async (where, args, warning) => {
    const db = await typed();
    for (let i = 0; i < 3; i++)
      expect(await warningsOf(db, where, ...args)).toEqual([expect.stringContaining(warning)]);
  });

  test('a type that may match, and an attribute without facts, get none', async () => {
    const db = await typed();
    await db.defineAttributes([{ name: ':empty', type: 'number' }]);
    for (const where of ['[?e :any "b"]', '[?e :age 2.5]', '(aged ?e :any)', '[?e :empty 1]'])
      expect(await warningsOf(db, where)).toEqual([]);
    expect(await warningsOf(db, '[?e :age ?n] [(or (= ?x "all") (= ?n ?x))]', 'all')).toEqual([]);
  });

  test('each reader is warned of its own arguments only, and the warning goes when the type appears', async () => {
    const db = await typed();
    const query = '[:find ?e :in $ ?x :where [?e :age ?x]]';
    const counts = [];
    for (const x of [1, 2, '3', 4]) {
      const { value } = await db.subscribe(query, { args: [x] }).next();
      counts.push(value.warnings.length, (await db.query(query, { args: [x + x] })).warnings.length);
    }
    expect(counts).toEqual([0, 0, 0, 0, 1, 1, 0, 0]);
    await db.transact([['add', 2, ':age', 'old']]);
    expect(await warningsOf(db, '[?e :age "5"]')).toEqual([]);
  });

  test('a lookup ref, or a list that nothing looks into, is refused even after other reads of the shape', async () => {
    const db = await typed();
    for (const x of [1, 2, 3]) await warningsOf(db, '(above ?x ?e)', x);
    await expect(warningsOf(db, '(above ?x ?e)', [':age', 5])).rejects.toThrow('no lookup refs');
    await expect(warningsOf(db, '[[:age 5] :boss ?e]')).rejects.toThrow('no lookup refs');
    expect(await rowsOf(db, '[:find ?e :in $ ?l :where [?e :age ?n] [(= ?n (last ?l))]]', [4, 5])).toEqual([
      [1],
    ]);
  });
});

describe('work', () => {
  const costs = async (measure) => {
    const [small, large] = [await measure(200), await measure(4000)];
    expect(large).toBeLessThan(2 * small);
  };

  test('a nested polynomial over a join is still summed side by side', () =>
    costs(async (size) => {
      const db = await holding(times(size, (i) => [i, ':price', i]).concat([[-1, ':off', 1]]));
      await Copy.of(db, '[:find (/ (sum (* ?p (- 100 ?d))) (count ?e)) :where [?e :price ?p] [_ :off ?d]]');
      return workOf(db, () => db.transact(adding([[-2, ':off', 2]])));
    }));

  test.each([
    ['[(contains? [1 2] ?k)]'],
    ['[(contains? ?list ?k)]'],
    ['[(or (= ?k 1) (= ?k 2))]'],
    ['[(and (= ?k 1) (odd? (* ?e ?k)))]'],
  ])('%s is answered from an index', (filter) =>
    costs(async (size) => {
      const db = await holding(times(size, (i) => [i, ':kind', i]));
      const args = filter.includes('?list') ? [[1, 2]] : [];
      const query = `[:find ?e :in $ ${args.length > 0 ? '?list' : ''} :where [?e :kind ?k] ${filter}]`;
      return workOf(db, async () => expect((await db.query(query, { args })).rows).toContainEqual([1]));
    }),
  );

  test('a warning about a type reads the facts only once', () =>
    costs(async (size) => {
      const db = await holding(times(size, (i) => [i, ':kind', i]));
      await db.query('[:find ?e :where [?e :kind "1"]]');
      await db.transact(adding([[-1, ':kind', 1]]));
      return 1 + (await workOf(db, () => db.query('[:find ?e :where [?e :kind "2"]]')));
    }));
});
