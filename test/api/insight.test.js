import { describe, expect, test, vi } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, embedded, remote, retracting, workOf } from '../support/databases.js';
import { random, times } from '../support/random.js';

const RULES = `[(reach ?a ?b) [?a :flight ?b] (not [?b :closed])]
  [(reach ?a ?b) [?a :flight ?via] (reach ?via ?b)]`;
const FROM = '[:find ?to :in $ ?from :where (reach ?from ?to)]';
const FROM_ZRH = '[:find ?to :where (reach "ZRH" ?to)]';
const FLIGHTS = ['ZRH LHR', 'LHR ZRH', 'LHR JFK', 'JFK LHR', 'JFK SFO'].map((pair) =>
  pair.split(' ').toSpliced(1, 0, ':flight'),
);

function leavesOf(proof) {
  const steps = new Set([proof]);
  for (const step of steps) for (const premise of step.premises) steps.add(premise);
  return [...steps].filter(({ premises }) => premises.length === 0);
}

describe.each([
  ['embedded', embedded],
  ['remote', remote],
])('%s', (_, opening) => {
  async function airline() {
    const db = await opening();
    await db.registerRules(RULES);
    await db.transact(adding(FLIGHTS));
    return db;
  }

  describe('why', () => {
    test('proves a row through a cycle and a negation, in the words of the rules', async () => {
      const proof = await (await airline()).why(FROM, ['JFK'], { args: ['ZRH'] });
      const plain = { name: '', clause: '', bindings: {}, premises: [], omitted: 0 };
      const fact = (from, to) => ({ ...plain, kind: 'fact', values: [from, ':flight', to] });
      expect(proof).toMatchObject({ kind: 'rule', name: '', values: ['JFK'], clause: FROM });
      expect(proof.premises).toEqual([
        {
          kind: 'rule',
          name: 'reach',
          values: ['ZRH', 'JFK'],
          clause: '[(reach ?a ?b) [?a :flight ?via] (reach ?via ?b)]',
          bindings: { '?a': 'ZRH', '?b': 'JFK', '?via': 'LHR' },
          omitted: 0,
          premises: [
            fact('ZRH', 'LHR'),
            expect.objectContaining({
              values: ['LHR', 'JFK'],
              premises: [
                fact('LHR', 'JFK'),
                {
                  ...plain,
                  kind: 'absence',
                  values: [],
                  clause: '(not [?b :closed])',
                  bindings: { '?b': 'JFK' },
                },
              ],
            }),
          ],
        },
      ]);
    });

    test('gives some bindings of an aggregate and counts the rest, and follows a recursive min', async () => {
      const db = await airline();
      const count = '[:find ?a (count ?b) :where (reach ?a ?b)]';
      const proof = await db.why(count, ['ZRH', 4], { bindings: 3 });
      expect([proof.kind, proof.premises.map(({ kind }) => kind), proof.omitted]).toEqual([
        'aggregate',
        times(3, () => 'binding'),
        1,
      ]);
      await db.registerRules(
        '[(hops ?n (min ?d)) [(ground ["ZRH" 0]) [?n ?d]]] [(hops ?n (min ?d)) (hops ?m ?e) [?m :flight ?n] [(inc ?e) ?d]]',
      );
      const leaves = leavesOf(await db.why('[:find ?n ?d :where (hops ?n ?d)]', ['JFK', 2]));
      expect(sorted(leaves.map(({ values }) => values))).toEqual(
        sorted([FLIGHTS[0], FLIGHTS[2], [0, 1], [1, 2], ['ZRH', 0]]),
      );
    });

    test('refuses what is not a row of the result', async () => {
      const db = await airline();
      const code = (text, row) => db.why(text, row).catch((error) => `${error.code}: ${error.message}`);
      expect(await code(FROM_ZRH, ['GVA'])).toBe('NOT_FOUND: the result has no row ["GVA"]');
      expect(await code('[:find ?a (count ?b) :where (reach ?a ?b)]', ['ZRH', 3])).toMatch(/^NOT_FOUND/);
      expect(await code('[:find ?to :where (reach "ZRH" ?to) :order-by ?to :limit 1]', ['SFO'])).toMatch(
        /^NOT_FOUND/,
      );
      expect(await code(FROM_ZRH, ['a', 'b'])).toBe(
        'INVALID_ARGUMENT: the row has 2 values, but the query finds 1: ?to',
      );
      expect(await code(FROM_ZRH, [null])).toMatch(/^INVALID_ARGUMENT: row\[0\]/);
      const pull = '[:find (pull ?a [:flight]) :where [?a :flight "SFO"]]';
      expect(await code(pull, [{ ':flight': 'SFO' }])).toMatch(/give the entity in place of its map/);
      expect(leavesOf(await db.why(pull, ['JFK']))[0].values).toEqual(FLIGHTS[4]);
    });

    test('stays linear for a proof that is deeper than the stack, and for one that uses each step twice', async () => {
      const db = await opening();
      await db.transact(adding([[0, ':start', true], ...times(6000, (i) => [i, ':next', i + 1])]));
      await db.registerRules(
        '[(on ?n) [?n :start]] [(on ?n) [?m :next ?n] (on ?m) (or (on ?m) [?m :never])]',
      );
      let proof;
      const work = await workOf(db, async () => (proof = await db.why('[:find ?n :where (on ?n)]', [6000])));
      expect(leavesOf(proof).length).toBe(6001);
      expect(work).toBeLessThan(200 * 6000);
    });
  });

  describe('impact', () => {
    test('says what views would gain and lose, and changes nothing', async () => {
      const db = await airline();
      await db.transact([['add', 'SFO', ':closed', true]]);
      await db.createView('from-zrh', FROM_ZRH);
      await db.createView('departures', '[:find ?a (count ?b) :where [?a :flight ?b]]');
      await db.createView('with-arguments', FROM);
      const copy = await Copy.of(db, FROM_ZRH);
      const { tx } = await db.stats();
      expect(
        await db.impact([
          ['SFO', ':closed'],
          ['GVA', ':flight', 'ZRH'],
          [1, ':unknown'],
        ]),
      ).toEqual({
        tx,
        views: [{ name: 'from-zrh', added: [['SFO']], removed: [] }],
      });
      expect((await db.impact([FLIGHTS[2], FLIGHTS[2]])).views).toEqual([
        { name: 'departures', added: [['LHR', 1]], removed: [['LHR', 2]] },
        { name: 'from-zrh', added: [], removed: [['JFK']] },
      ]);
      await expect(db.impact([['ZRH']])).rejects.toThrow(/index 0: write a fact as/);
      expect(await copy.after(db.transact([]))).toEqual(sorted([['JFK'], ['LHR'], ['ZRH']]));
      expect([copy.tx, copy.updates]).toEqual([tx + 1, 2]);
    });
  });

  describe('explain', () => {
    test("gives strata, variable orders and indexes in the user's names, and evaluates nothing", async () => {
      const db = await airline();
      const query = '[:find ?x ?y ?z :where (reach ?x ?y) [?y :flight ?z] [?z :flight ?x]]';
      let plan;
      expect(await workOf(db, async () => (plan = await db.explain(query)))).toBe(0);
      expect(plan.strata).toEqual([['reach']]);
      expect(plan.operators.at(-1)).toMatchObject({ name: 'result', kind: 'rules', users: 0, rows: 0 });
      expect(plan.operators.at(-1).inputs).toEqual([':flight', 'reach']);
      expect(plan.text).toMatch(/^reach \(recursion\): not running$/m);
      expect(plan.text).toMatch(
        /when \[\?y :flight \?z\] changes: \?x from the fewest of .*\(reach \?x \?y\)/,
      );
      expect(plan.text).toMatch(/shares the indexes of :flight\n {2}builds.*reach by column 2/);
      await expect(db.explain('[:find ?x :where (raech ?x ?x)]')).rejects.toThrow(/did you mean reach/);
    });

    test('gives the live sizes and work of a view, and its view tree', async () => {
      const db = await airline();
      await db.createView('hubs', '[:find ?hub (count ?in) :where [?in :flight ?hub] [?hub :flight ?out]]');
      const before = (await db.explainView('hubs')).operators.at(-1);
      await db.transact([['add', 'SFO', ':flight', 'ZRH']]);
      const { operators, text } = await db.explainView('hubs');
      expect([before.rows, operators.at(-1).rows, operators.at(-1).users]).toEqual([3, 4, 1]);
      expect(operators.at(-1).work).toBeGreaterThan(before.work);
      expect(text).toMatch(/a view tree for \(count\)\n {4}\(view1 \?hub\) sums over/);
      await expect(db.explainView('hub')).rejects.toMatchObject({ code: 'NOT_FOUND' });
    });
  });

  describe('system facts', () => {
    test('describe attributes, arrangements, views and their operators, apart from the data', async () => {
      const db = await airline();
      await db.createView('from-zrh', FROM_ZRH);
      const stats = await db.stats();
      const ask = async (text) => sorted((await db.query(text, { system: true })).rows);
      expect(
        await ask(
          '[:find ?key ?n :where [?a :attribute/name ":flight"] [?i :arrangement/of ?a] [?i :arrangement/key ?key] [?i :arrangement/rows ?n]]',
        ),
      ).toEqual(
        sorted([
          ['index 0', 5],
          ['index 1', 5],
        ]),
      );
      expect(
        await ask(
          '[:find ?name ?n :where [?v :view/name ?name] [?v :view/dataflow ?d] [?d :dataflow/rows ?n] [?d :dataflow/operator ?o] [?o :operator/name "reach"]]',
        ),
      ).toEqual(sorted([['from-zrh', 4]]));
      expect(await ask('[:find ?e :where [?e :flight]]')).toEqual([]);
      expect(await db.stats()).toEqual(stats);
      await expect(db.queryView('from-zrh', { system: true })).rejects.toThrow(/system facts have no views/);
    });

    test('can be subscribed to', async () => {
      const db = await airline();
      const watching = db.subscribe('[:find ?text :where [_ :subscription/text ?text]]', { system: true });
      expect((await watching.next()).value.added).toEqual([]);
      await db.subscribe(FROM_ZRH).next();
      expect((await watching.next()).value.added).toEqual([[FROM_ZRH]]);
    });
  });
});

test('system facts show how far a reader is behind', async () => {
  const db = await embedded();
  const reader = db.subscribe('[:find ?e :where [?e :a]]');
  await reader.next();
  for (const e of [1, 2, 3])
    await db.transact([
      ['add', e, ':a', 0],
      ['add', -e, ':a', 0],
    ]);
  const lag =
    '[:find ?lag ?u ?r :where [?s :subscription/lag ?lag] [?s :subscription/waiting-updates ?u] [?s :subscription/waiting-rows ?r]]';
  expect((await db.query(lag, { system: true })).rows).toEqual([[3, 3, 6]]);
  for (let i = 0; i < 3; i++) await reader.next();
  await vi.waitFor(async () => expect((await db.query(lag, { system: true })).rows).toEqual([[0, 0, 0]]));
});

test('impact equals the real retraction, at a cost that follows the change', async () => {
  const choices = random(5);
  const db = await embedded();
  const edges = times(4000, () => [choices.below(3000), ':flight', choices.below(3000)]);
  await db.registerRules(RULES);
  await db.transact(adding(edges));
  const query = '[:find ?to :where (reach 1 ?to)]';
  await db.transact(adding(times(50, (i) => [1, ':flight', i])));
  const evaluation = await workOf(db, () => db.createView('reached', query));
  const subscription = db.subscribe(query, { progress: true });
  await subscription.next();
  let [removed, work] = [0, 0];
  for (let round = 0; round < 20; round++) {
    const facts = edges.splice(0, 3);
    let views;
    work += await workOf(db, async () => ({ views } = await db.impact(facts)));
    await db.transact(retracting(facts));
    const { value: update } = await subscription.next();
    expect(sorted(views[0]?.removed ?? [])).toEqual(sorted(update.removed));
    removed += update.removed.length;
  }
  expect(removed).toBeGreaterThan(0);
  expect(work / 20).toBeLessThan(evaluation / 10);
});

test('a proof through a rule that recurses twice does not compute the closure, and needs no linear one to exist', async () => {
  const db = await embedded();
  await db.transact(adding(times(400, (i) => [i, ':next', (i + 1) % 400])));
  await db.registerRules(`[(path ?a ?b) [?a :next ?b]] [(path ?a ?b) (path ?a ?x) (path ?x ?b)]
    [(doubled ?a ?b 0) [?a :next ?b] [(< ?a 8)]]
    [(doubled ?a ?b ?n) (doubled ?a ?x ?m) (doubled ?x ?b ?m) [(inc ?m) ?n]]`);
  let proof;
  const work = await workOf(db, async () => (proof = await db.why('[:find ?b :where (path 0 ?b)]', [300])));
  expect([leavesOf(proof).length, proof.premises[0].premises.map(({ name }) => name)]).toEqual([
    300,
    ['path', 'path'],
  ]);
  expect(work).toBeLessThan(400 * 400);
  const tree = await db.why('[:find ?b :where (doubled 0 ?b 3)]', [8]);
  expect(leavesOf(tree).filter(({ kind }) => kind === 'fact').length).toBe(8);
});

test('rows of one recursion that need the same others are all proved', async () => {
  const choices = random(3);
  const db = await embedded();
  await db.registerRules('[(on ?n) [?n :start]] [(on ?n) [?m :next ?n] (on ?m)]');
  await db.transact(
    adding([
      [0, ':start', true],
      ...times(500, () => [choices.below(300), ':next', choices.below(300)]),
      [0, ':next', 1],
    ]),
  );
  const query = '[:find (count ?n) :where (on ?n)]';
  const [row] = (await db.query(query)).rows;
  const { premises, omitted } = await db.why(query, row, { bindings: 300 });
  expect([premises.length, omitted, row[0] > 100]).toEqual([row[0], 0, true]);
  for (const binding of premises)
    expect(leavesOf(binding).map(({ values }) => values[1])).toContain(':start');
});

test.each([
  '(not (far ?a))',
  '(not ( far ?a))',
  '(not [(< ?a 0)])',
  '(not-join [?a] [?a :b ?b] (far ?b))',
  '[(missing? $ ?a :b)]',
])('a proof gives %s as it was written', async (clause) => {
  const db = await embedded();
  await db.registerRules('[(far ?x) [?x :far]]');
  await db.transact([['add', 1, ':a', 0]]);
  const { premises } = await db.why(`[:find ?a :where [?a :a] ${clause}]`, [1]);
  expect(premises[1]).toMatchObject({ kind: 'absence', clause, bindings: { '?a': 1 } });
});
