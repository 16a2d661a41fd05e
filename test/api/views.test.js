// Views, cursors and the past: one suite for both kinds of database.
import { FactorisedResult } from 'factflow';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, embedded, remote, retracting, workOf } from '../support/databases.js';
import { times } from '../support/random.js';

const NAMES = '[:find ?e ?n :where [?e :name ?n]]';
const NAMED = '[:find ?e :in $ ?n :where [?e :name ?n]]';
const REACH = '[(reach ?b) [0 :to ?b]] [(reach ?c) (reach ?b) [?b :to ?c]]';

const failure = (code, message) => ({ code, message: expect.stringMatching(message) });
const name = (db, entity, value) => db.transact([['add', entity, ':name', value]]);
const take = async (subscription, count) => {
  const updates = [];
  while (updates.length < count) updates.push((await subscription.next()).value);
  return updates;
};

/** The cursor of a subscription's snapshot. */
async function cursorOf(subscription) {
  const [{ cursor }] = await take(subscription, 1);
  await subscription.close();
  return cursor;
}

afterEach(() => vi.restoreAllMocks());

describe.each([
  ['embedded', embedded],
  ['remote', remote],
])('%s', (_, start) => {
  describe('a view', () => {
    test('is kept up to date without readers, so reading it evaluates nothing', async () => {
      const db = await start();
      await db.registerRules(REACH);
      expect(await db.createView('reached', '[:find (count ?b) :where (reach ?b)]')).toEqual({ tx: 2 });
      await db.transact(times(1000, (i) => ['add', i, ':to', i + 1]));
      const work = await workOf(db, async () => {
        expect(await db.queryView('reached')).toEqual({
          tx: 3,
          columns: ['(count ?b)'],
          rows: [[1000]],
          warnings: [],
        });
        const copy = new Copy(db.subscribeView('reached'));
        expect(await copy.next()).toMatchObject({ added: [[1000]] });
      });
      expect(work).toBe(2);
      expect(await db.stats()).toMatchObject({ dataflows: 1 });
    });

    test('takes arguments from each reader', async () => {
      const db = await start();
      await db.createView('named', NAMED);
      const copy = new Copy(db.subscribeView('named', { args: ['a'] }));
      await name(db, 2, 'b');
      expect(await copy.after(name(db, 1, 'a'))).toEqual(sorted([[1]]));
      expect((await db.queryView('named', { args: ['b'] })).rows).toEqual([[2]]);
      await expect(db.queryView('named')).rejects.toThrow(/takes 1 argument/);
    });

    test('is created once, listed and dropped', async () => {
      const db = await start();
      const view = '__proto__/../ü';
      const { tx } = await db.createView(view, NAMES);
      expect(await db.createView(view, NAMES)).toEqual({ tx });
      await expect(db.createView(view, NAMED)).rejects.toMatchObject(failure('ALREADY_EXISTS', /other text/));
      await db.createView(view, NAMES, { checkpoint: false });
      expect(await db.listViews()).toEqual([{ name: view, text: NAMES, checkpoint: false }]);
      const copy = new Copy(db.subscribeView(view));
      await copy.next();
      await db.dropView(view);
      await expect(copy.next()).rejects.toMatchObject(failure('FAILED_PRECONDITION', /was dropped/));
      expect(await db.stats()).toMatchObject({ dataflows: 0, arrangements: 0 });
    });

    test('that is unknown or invalid is refused', async () => {
      const db = await start();
      await db.createView('names', NAMES);
      await Promise.all(
        [db.queryView('nmaes'), db.dropView('nmaes'), db.subscribeView('nmaes').next()].map((call) =>
          expect(call).rejects.toMatchObject(failure('NOT_FOUND', /did you mean names/)),
        ),
      );
      await expect(db.createView('', NAMES)).rejects.toThrow(/must not be empty/);
      await expect(db.createView('bad', '[:find ?x :in $ [[?a ?b]] :where (nothing ?x)]')).rejects.toThrow(
        /unknown rule/,
      );
      await expect(db.createView('bad', NAMES, { checkpoints: false })).rejects.toThrow(
        /did you mean checkpoint/,
      );
      expect(await db.stats()).toMatchObject({ tx: 1 });
    });

    test('follows a replaced rule, and keeps its rules from being dropped or broken', async () => {
      const db = await start();
      await db.transact([
        { ':db/id': 1, ':name': 'a' },
        { ':db/id': 2, ':alias': 'b' },
      ]);
      await db.registerRules('[(known ?e) [?e :name]]');
      await db.createView('known', '[:find ?e :where (known ?e)]');
      const copy = new Copy(db.subscribeView('known'));
      const refusal = failure('INVALID_ARGUMENT', /view "known" would no longer be valid/);
      await expect(db.dropRules(['known'])).rejects.toMatchObject(refusal);
      await expect(
        db.registerRules('[(known ?e ?n) [?e :name ?n]]', { replace: true }),
      ).rejects.toMatchObject(refusal);
      expect(await copy.after(db.registerRules('[(known ?e) [?e :alias]]', { replace: true }))).toEqual(
        sorted([[2]]),
      );
      expect((await db.queryView('known')).rows).toEqual([[2]]);
    });

    test('that passes a limit is refused, or later set aside until it is created again', async () => {
      const db = await start({ limits: { resultRows: 1 } });
      await db.createView('names', NAMES);
      await Promise.all([name(db, 1, 'a'), name(db, 2, 'b')]);
      await expect(db.queryView('names')).rejects.toMatchObject(
        failure('RESOURCE_EXHAUSTED', /set aside.*resultRows/),
      );
      expect(await db.listViews()).toMatchObject([{ failure: expect.stringMatching(/resultRows/) }]);
      await expect(db.createView('names', NAMES)).rejects.toMatchObject({ code: 'RESOURCE_EXHAUSTED' });
      await db.transact([['retractEntity', 1]]);
      await db.createView('names', NAMES);
      expect((await db.queryView('names')).rows).toEqual([[2, 'b']]);
    });
  });

  describe('a cursor', () => {
    test('resumes with the very updates that were missed', async () => {
      const db = await start();
      await db.createView('names', NAMES);
      const [live, cursor] = [db.subscribeView('names'), await cursorOf(db.subscribeView('names'))];
      await take(live, 1);
      await name(db, 1, 'a');
      await db.transact([['add', 1, ':other', 1]]);
      await db.transact([['retractEntity', 1]]);
      const resumed = [db.subscribeView('names', { after: cursor }), db.subscribe(NAMES, { after: cursor })];
      await name(db, 2, 'b');
      const expected = await take(live, 3);
      for (const subscription of resumed) expect(await take(subscription, 3)).toEqual(expected);
      const idle = db.subscribeView('names', { after: expected[2].cursor });
      const { tx } = await name(db, 3, 'c');
      expect(await take(idle, 1)).toMatchObject([{ tx, snapshot: false, added: [[3, 'c']] }]);
    });

    test('replays thousands of commits one by one for a view, and as one for a query', async () => {
      const db = await start();
      await db.createView('names', NAMES);
      const after = await cursorOf(db.subscribe(NAMES));
      await Promise.all(times(3000, (i) => name(db, i, 'a')));
      const updates = await take(db.subscribeView('names', { after }), 3000);
      expect(updates.map(({ tx, added }) => [tx, added])).toEqual(times(3000, (i) => [i + 2, [[i, 'a']]]));
      const [merged] = await take(db.subscribe(NAMES, { after }), 1);
      expect([merged.tx, merged.added.length, merged.cursor]).toEqual([3001, 3000, updates.at(-1).cursor]);
    });

    test('replays a change of rules and of cardinality', async () => {
      const db = await start();
      await db.registerRules('[(known ?e) [?e :name]]');
      await db.transact([
        { ':db/id': 1, ':name': 'a' },
        { ':db/id': 2, ':alias': 'b' },
      ]);
      const query = '[:find (pull ?e [*]) :where (known ?e)]';
      const live = db.subscribe(query, { progress: true });
      const [{ cursor }] = await take(live, 1);
      await db.defineAttributes([{ name: ':name', cardinality: 'one' }]);
      await db.registerRules('[(known ?e) (aliased ?e)] [(aliased ?e) [?e :alias]]', { replace: true });
      await db.transact([['add', 3, ':alias', 'c']]);
      expect(await take(db.subscribe(query, { progress: true, after: cursor }), 3)).toEqual(
        await take(live, 3),
      );
    });

    test('resumes a factorised result', async () => {
      const db = await start();
      const query = '[:find ?a ?b :where [?e :a ?a] [?e :b ?b] [?e :c 1]]';
      const subscription = db.subscribe('[:find ?e ?a ?b :where [?e :a ?a] [?e :b ?b]]', {
        factorised: true,
      });
      const result = new FactorisedResult();
      const [snapshot] = await take(subscription, 1);
      result.apply(snapshot);
      await db.transact([{ ':db/id': 1, ':a': [1, 2], ':b': [3, 4] }]);
      const options = { factorised: true, after: snapshot.cursor };
      result.apply(
        (await take(db.subscribe('[:find ?e ?a ?b :where [?e :a ?a] [?e :b ?b]]', options), 1))[0],
      );
      expect(result.count()).toBe(4);
      await expect(db.subscribe(query, options).next()).rejects.toMatchObject({ code: 'OUT_OF_RANGE' });
    });

    test('of another query, other arguments or another history is refused', async () => {
      const db = await start();
      const after = await cursorOf(db.subscribe(NAMED, { args: ['a'] }));
      const refused = (subscription, code, message) =>
        expect(subscription.next()).rejects.toMatchObject(failure(code, message));
      await refused(db.subscribe(NAMES, { after }), 'OUT_OF_RANGE', /another query/);
      await refused(db.subscribe(NAMED, { after, args: ['b'] }), 'OUT_OF_RANGE', /other arguments/);
      await refused(
        (await start()).subscribe(NAMED, { after, args: ['a'] }),
        'OUT_OF_RANGE',
        /another history/,
      );
      await refused(
        db.subscribe(NAMED, { after: `${after}7`, args: ['a'] }),
        'OUT_OF_RANGE',
        /no transaction 7 yet/,
      );
      await refused(db.subscribe(NAMES, { after: '12' }), 'INVALID_ARGUMENT', /not a cursor/);
      expect(await db.stats()).toMatchObject({ dataflows: 0, subscriptions: 0 });
    });
  });

  describe('asOf', () => {
    test('gives the facts and the rules of then, and lets a new rule see them', async () => {
      const db = await start();
      await db.defineAttributes([{ name: ':name', cardinality: 'one' }]);
      await db.registerRules('[(known ?e ?n) [?e :name ?n]]');
      const { tx } = await name(db, 1, 'old');
      await name(db, 1, 'new');
      await db.registerRules('[(known ?e ?n) [?e :alias ?n]] [(later ?n) [_ :name ?n]]', { replace: true });
      expect(await db.query('[:find ?n :where (known _ ?n)]', { asOf: tx })).toMatchObject({
        tx,
        rows: [['old']],
      });
      await db.dropRules(['known']);
      expect((await db.query('[:find ?n :where (known _ ?n) (later ?n)]', { asOf: tx })).rows).toEqual([
        ['old'],
      ]);
      expect((await db.query(NAMES, { asOf: 0 })).rows).toEqual([]);
      expect((await db.query(NAMES)).rows).toEqual([[1, 'new']]);
      await expect(db.query(NAMES, { asOf: 99 })).rejects.toMatchObject(
        failure('OUT_OF_RANGE', /latest is 6/),
      );
      await expect(db.query(NAMES, { asOf: 1.5 })).rejects.toMatchObject(
        failure('INVALID_ARGUMENT', /whole number/),
      );
    });

    test('reaches back no further than retentionBytes', async () => {
      const db = await start({ retentionBytes: 4000 });
      for (let i = 0; i < 200; i++) await name(db, i, 'a');
      expect((await db.stats()).historyBytes).toBeLessThanOrEqual(4000);
      expect((await db.query(NAMES, { asOf: 150 })).rows).toHaveLength(150);
      await expect(db.query(NAMES, { asOf: 10 })).rejects.toMatchObject({ code: 'OUT_OF_RANGE' });
      const { tx } = await db.transact(times(1000, (i) => ['add', i, ':n', i]));
      await expect(db.query(NAMES, { asOf: tx - 1 })).rejects.toMatchObject({ code: 'OUT_OF_RANGE' });
    });
  });
});

test('resuming a view, or reading it in the past, costs one copy of it, and then what has changed since', async () => {
  const costAt = async (size) => {
    const db = await embedded();
    await db.registerRules(REACH);
    await db.transact(times(size, (i) => ['add', i >> 1, ':to', i + 1]));
    await db.createView('reached', '[:find (count ?b) :where (reach ?b)]');
    const after = await cursorOf(db.subscribeView('reached'));
    for (let i = 0; i < 5; i++) await db.transact([['add', size, ':to', -1 - i]]);
    const read = async () => {
      expect((await take(db.subscribeView('reached', { after }), 5))[4].added).toEqual([[size + 5]]);
      expect((await db.queryView('reached', { asOf: 3 })).rows).toEqual([[size]]);
    };
    expect(await workOf(db, read)).toBeLessThan(1500 + 2.5 * size);
    return workOf(db, read);
  };
  expect(await costAt(20_000)).toBe(await costAt(200));
});

test('a journey that fails in the past leaves those who share its dataflow as they were', async () => {
  const db = await embedded({ limits: { evaluationWork: 5000 } });
  const facts = times(100, (i) => [i, ':n', i]);
  const query = '[:find (median ?a) :where [?a :n] [?b :n]]';
  const { tx } = await db.transact(adding(facts));
  await db.transact(retracting(facts.slice(3)));
  await db.createView('pairs', query);
  const copy = await Copy.of(db, query);
  await expect(db.queryView('pairs', { asOf: tx })).rejects.toMatchObject({ code: 'RESOURCE_EXHAUSTED' });
  expect(await copy.after(db.transact(retracting(facts.slice(1, 3))))).toEqual(sorted([[0]]));
  expect((await db.queryView('pairs')).rows).toEqual([[0]]);
  expect(await db.stats()).toMatchObject({ facts: 1, dataflows: 1 });
});

test('a reader who resumes across a change of plan misses nothing', async () => {
  const db = await embedded();
  await db.transact([{ ':db/id': 1, ':x': 2, ':y': 3 }]);
  const query = '[:find (sum ?p) :where [?a :x ?x] [?b :y ?y] [(* ?x ?y) ?p]]';
  const live = db.subscribe(query);
  const [{ cursor }] = await take(live, 1);
  await db.transact([{ ':db/id': 2, ':x': 2n ** 62n }]);
  await db.transact([
    ['retractEntity', 2],
    ['add', 3, ':y', 1],
  ]);
  await db.transact([['add', 4, ':y', 1]]);
  const expected = await take(live, 3);
  await live.close();
  const rowsIn = (updates) => updates.map(({ tx, added, removed }) => ({ tx, added, removed }));
  expect(rowsIn(await take(db.subscribe(query, { after: cursor }), 3))).toEqual(rowsIn(expected));
});

test('asOf and cursors reach back as far as the retention, and no further', async () => {
  const db = await embedded({ retention: 1000 });
  const began = Date.now();
  const clock = vi.spyOn(Date, 'now').mockReturnValue(began);
  const after = await cursorOf(db.subscribe(NAMES));
  await name(db, 1, 'a');
  clock.mockReturnValue(began + 600);
  await name(db, 2, 'b');
  clock.mockReturnValue(began + 1500);
  const tooOld = failure('OUT_OF_RANGE', /older than the retained history, which goes back to 1/);
  await expect(db.query(NAMES, { asOf: 0 })).rejects.toMatchObject(tooOld);
  await expect(db.subscribe(NAMES, { after }).next()).rejects.toMatchObject(tooOld);
  expect((await db.query(NAMES, { asOf: 1 })).rows).toEqual([[1, 'a']]);
  clock.mockReturnValue(began + 1e9);
  expect((await db.query(NAMES, { asOf: 2 })).rows).toHaveLength(2);
});
