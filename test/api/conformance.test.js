// One suite for both kinds of database.
import { FactflowError, keyword, uuid } from 'factflow';
import { describe, expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, client, embedded, folder, remote, rowsOf, server } from '../support/databases.js';
import { times } from '../support/random.js';

const NAMES = '[:find ?e ?n :where [?e :name ?n]]';
const EVERYTHING = '[:find ?e ?a ?v :where [?e ?a ?v]]';
const ID = uuid('6F9619FF-8B86-D011-B42D-00C04FC964FF');

const refusal = (message, more) => ({
  code: 'INVALID_ARGUMENT',
  message: expect.stringMatching(message),
  ...more,
});

describe.each([
  ['embedded', embedded],
  ['remote', remote],
])('%s', (_, start) => {
  describe('values', () => {
    test('every type comes back as it went in, as a fact and as an argument', async () => {
      const db = await start();
      const values = [
        ...[0, -1, 1.5, 2 ** 30, -(2 ** 30), -(2 ** 30) - 1, 2 ** 31, 2 ** 53, 1e300, 5e-324],
        ...[2n ** 53n + 1n, 2n ** 63n - 1n, -(2n ** 63n), '', '1', ':a', '\ufeff\0\u{1f600}', true, false],
        ...[keyword(':a'), keyword('ünï/cöde'), new Date(1), new Date(-8.64e15), ID],
        ...[new Uint8Array([0, 255]), new Uint8Array()],
      ];
      await db.transact(values.map((value, i) => ['add', i, ':v', value]));
      await db.transact(values.map((value, i) => ({ ':db/id': i, ':w': value })));
      const { rows } = await db.query('[:find ?e ?v :where [?e :v ?v] [?e :w ?v] :order-by ?e]');
      expect(rows).toStrictEqual(values.map((value, i) => [i, value]));
      for (const [i, value] of values.entries()) {
        expect(await rowsOf(db, '[:find ?e :in $ ?v :where [?e :v ?v]]', value)).toEqual([[i]]);
      }
    });

    test('equal numbers are one value, however they are spelt', async () => {
      const db = await start();
      await db.transact(adding([0, -0, 0n, 7, 7n, 1e16, 10n ** 16n].map((n) => [1, ':n', n])));
      expect((await db.query('[:find ?n :where [1 :n ?n] :order-by ?n]')).rows).toStrictEqual([
        [0],
        [7],
        [10n ** 16n],
      ]);
    });

    test('an entity is an integer, string, keyword or UUID', async () => {
      const db = await start();
      const entities = [2n ** 60n, 'a', keyword('a'), ID];
      await db.transact(entities.map((entity) => ['add', entity, keyword('name'), 'x']));
      expect((await db.query('[:find ?e :where [?e :name] :order-by ?e]')).rows.flat()).toStrictEqual(
        entities,
      );
    });

    test('changing an argument or a result afterwards changes no fact', async () => {
      const db = await start();
      const ops = [{ ':db/id': 1, ':v': [new Date(5), new Uint8Array([1])] }];
      const commit = db.transact(ops);
      const spoil = ([date, bytes]) => [date.setTime(6), bytes.fill(2)];
      spoil(ops[0][':v']);
      await commit;
      const read = async () => (await db.query('[:find ?v :where [1 :v ?v] :order-by ?v]')).rows.flat();
      spoil(await read());
      expect(await read()).toEqual([new Date(5), new Uint8Array([1])]);
    });
  });

  describe('transactions', () => {
    test('operations apply in order', async () => {
      const db = await start();
      await db.transact([
        { ':db/id': 1, ':tag': ['a', 'b'], ':name': 'one' },
        ['retract', 1, ':tag'],
        ['add', 1, ':tag', 'c'],
        ['add', 2, ':name', 'two'],
        ['retractEntity', 2],
        ['retract', 3, ':name', 'absent'],
        ['cas', 1, ':name', 'one', 'uno'],
        ['cas', 4, ':name', null, 'four'],
      ]);
      expect(await rowsOf(db, NAMES)).toEqual([
        [1, 'uno'],
        [4, 'four'],
      ]);
      expect(await rowsOf(db, '[:find ?t :where [_ :tag ?t]]')).toEqual([['c']]);
    });

    test.each([
      [['add', 1, ':v', NaN], /NaN.*finite/],
      [['add', 1, ':v', -Infinity], /Infinity/],
      [['add', 1, ':v', null], /null is not a value/],
      [['add', 1, ':v', '\ud800'], /lone surrogate/],
      [['add', 1, ':v', 2n ** 63n], /64 bits/],
      [['add', 1, ':v', new Date(NaN)], /invalid Date/],
      [['add', 1, ':v', { a: 1 }], /an object is not a value/],
      [['add', 1.5, ':v', 1], /1.5 is not an entity/],
      [['add', true, ':v', 1], /true is not an entity/],
      [['add', 1, 'v', 1], /"v" is not an attribute/],
      [['add', 1, ':a b', 1], /is not an attribute/],
      [['add', 1, ':db/id', 1], /cannot be an attribute/],
      [['add', 1, ':v'], /write \['add'/],
      [['retract', 1, ':name', undefined], /undefined is not a value/],
      [['upsert', 1, ':v', 1], /unknown operation "upsert"/],
      [{ ':v': 1 }, /needs :db\/id/],
      [{ ':db/id': 1, ':v': [[1]] }, /an array is not a value/],
      [null, /null is not an operation/],
      [['add', 1, ':age', 'old'], /:age has the type integer, which "old" is not/],
      [{ ':db/id': 1, ':age': [1, 2] }, /cardinality one/],
      [['add', 2, ':email', 'a@x'], /:email is unique, and the entity 1 already has "a@x"/, 'NOT_UNIQUE'],
      [['cas', 1, ':age', 31, 32], /cas expected 31 for :age of 1, but found 40/, 'CAS_MISMATCH'],
      [['cas', 1, ':age', null, 32], /cas expected no value/, 'CAS_MISMATCH'],
    ])(
      'bad operation %# refuses the whole transaction, naming its place and cause',
      async (op, cause, reason) => {
        const db = await start();
        await db.defineAttributes([
          { name: ':age', cardinality: 'one', type: 'integer' },
          { name: ':email', unique: true },
        ]);
        await db.transact([{ ':db/id': 1, ':age': 30, ':email': 'a@x', ':name': 'one' }]);
        const before = await db.query(EVERYTHING);
        const good = [{ ':db/id': 1, ':age': 40, ':new': [1, 2] }, { ':db/id': 5 }, ['retract', 1, ':name']];
        const error = await db.transact([...good, op]).catch((thrown) => thrown);
        expect(error).toBeInstanceOf(FactflowError);
        expect(error).toMatchObject(refusal(cause));
        expect(error.message).toMatch(/^operation at index 3: /);
        expect(error.reason).toBe(reason);
        const after = await db.query(EVERYTHING);
        expect([after.tx, sorted(after.rows)]).toEqual([before.tx, sorted(before.rows)]);
      },
    );

    test('cardinality one replaces the value, and a unique value can move within a transaction', async () => {
      const db = await start();
      await db.defineAttributes([{ name: ':name', cardinality: 'one', unique: true }]);
      await db.transact(adding([[1, ':name', 'a']]));
      await db.transact(
        adding([
          [1, ':name', 'b'],
          [2, ':name', 'a'],
          [2, ':name', 'a'],
        ]),
      );
      expect(await rowsOf(db, NAMES)).toEqual([
        [1, 'b'],
        [2, 'a'],
      ]);
    });

    test('retractEntity removes references to the entity, but not values that only equal it', async () => {
      const db = await start();
      await db.defineAttributes([{ name: ':friend', type: 'ref' }]);
      await db.transact([
        { ':db/id': 1, ':friend': 7, ':age': 7 },
        { ':db/id': 7, ':age': 1 },
        ['retractEntity', 7],
      ]);
      expect(await rowsOf(db, EVERYTHING)).toEqual([[1, keyword('age'), 7]]);
    });

    test('a declaration that the facts already break is refused', async () => {
      const db = await start();
      const { tx } = await db.transact(
        adding([
          [1, ':v', 1],
          [1, ':v', 'a'],
          [2, ':v', 1],
        ]),
      );
      const define = (fields) => db.defineAttributes([{ name: ':other' }, { name: ':v', ...fields }]);
      await expect(define({ cardinality: 'one' })).rejects.toMatchObject(
        refusal(/entity 1 has several values/),
      );
      await expect(define({ unique: true })).rejects.toMatchObject(
        refusal(/several entities have the value 1/),
      );
      await expect(define({ type: 'number' })).rejects.toMatchObject(refusal(/entity 1 has "a"/));
      await expect(define({ type: 'text' })).rejects.toMatchObject(refusal(/type must be one of/));
      expect(await db.stats()).toMatchObject({ tx });
    });

    test('a repeated id gives the first result, unless its operations differ', async () => {
      const db = await start();
      const ops = [['cas', 1, ':name', null, 'a']];
      const [first, again] = await Promise.all([
        db.transact(ops, { id: 'k' }),
        db.transact(ops, { id: 'k' }),
      ]);
      expect(again).toEqual(first);
      await expect(db.transact([], { id: 'k' })).rejects.toMatchObject(refusal(/other operations/));
    });

    test('calls take effect in the order in which they are made', async () => {
      const db = await start();
      const [first, , query, subscription, last] = [
        db.transact(adding([[1, ':name', 'a']])),
        db.registerRules('[(named ?e) [?e :name]]'),
        db.query('[:find ?e :where (named ?e)]'),
        db.subscribe('[:find ?e :where (named ?e)]'),
        db.transact(adding([[2, ':name', 'b']])),
      ];
      expect([await first, await last]).toEqual([{ tx: 1 }, { tx: 3 }]);
      expect(await query).toEqual({ tx: 2, columns: ['?e'], rows: [[1]], warnings: [] });
      expect((await subscription.next()).value).toMatchObject({ tx: 2, added: [[1]] });
      expect((await subscription.next()).value).toMatchObject({ tx: 3, added: [[2]] });
    });

    test('a transaction and a result may be larger than a gRPC message', async () => {
      const db = await start();
      const copy = await Copy.of(db, '[:find (count ?e) :where [?e :name]]');
      const facts = [
        [-1, ':name', 'x'.repeat(5e6)],
        ...times(60_000, (i) => [i, ':name', `${i}`.padEnd(100)]),
      ];
      await expect(db.transact([...adding(facts), ['cas', 0, ':name', null, '']])).rejects.toThrow(
        /index 60001/,
      );
      expect(await copy.after(db.transact(adding(facts)))).toEqual(sorted([[60_001]]));
      const expected = facts.map(([e, , name]) => [e, name]);
      const ordered = '[:find ?e ?n :where [?e :name ?n] :order-by ?e]';
      expect((await db.query(ordered)).rows).toEqual(expected);
      expect((await db.subscribe(ordered).next()).value.added).toEqual(expected);
    });
  });

  describe('subscriptions', () => {
    test('the first update is the whole result, also when it is empty', async () => {
      const db = await start();
      const { value } = await db.subscribe(NAMES).next();
      expect(value).toMatchObject({
        tx: 0,
        snapshot: true,
        added: [],
        removed: [],
        cursor: expect.any(String),
      });
    });

    test('only transactions that change the result give updates, unless progress is asked for', async () => {
      const db = await start();
      const [quiet, chatty] = [await Copy.of(db, NAMES, { progress: false }), await Copy.of(db, NAMES)];
      await db.transact(adding([[1, ':other', 1]]));
      await db.transact([
        ['add', 1, ':name', 'a'],
        ['retract', 1, ':name', 'a'],
      ]);
      await db.transact(adding([[1, ':name', 'b']]));
      expect(await quiet.next()).toMatchObject({ tx: 3, snapshot: false, added: [[1, 'b']], removed: [] });
      for (const tx of [1, 2]) expect(await chatty.next()).toMatchObject({ tx, added: [], removed: [] });
    });

    test('a reader that keeps up gets one update for each transaction, however fast they come', async () => {
      const db = await start();
      const copy = await Copy.of(db, NAMES, { progress: false });
      const commits = times(5000, (i) => db.transact(adding([[i, ':name', 'a']])));
      await copy.after({ tx: 5000 });
      expect(copy.updates).toBe(5001);
      expect((await Promise.all(commits)).map(({ tx }) => tx)).toEqual(times(5000, (i) => i + 1));
    });

    test('a reader that falls behind gets merged updates that are still exact', async () => {
      const db = await start();
      await db.defineAttributes([{ name: ':name', cardinality: 'one' }]);
      const copy = new Copy(db.subscribe(NAMES));
      const commits = await Promise.all(
        times(12_000, (i) => db.transact([['add', i % 3, ':name', `${i}`.padEnd(300)]])),
      );
      expect(await copy.after(commits.at(-1))).toEqual(sorted((await db.query(NAMES)).rows));
      expect(copy.updates).toBeLessThan(6000);
    });

    test('closing the last subscription frees its dataflow', async () => {
      const db = await start();
      await db.transact(
        adding([
          [1, ':name', 'a'],
          [2, ':name', 'a'],
        ]),
      );
      const { arrangements, arrangedRows, bytes } = await db.stats();
      const first = await Copy.of(db, '[:find ?a ?b :where [?a :name ?n] [?b :name ?n] (not [?a :unused])]');
      const second = await Copy.of(db, '[:find ?x ?y :where (not [?x :unused]) [?y :name ?m] [?x :name ?m]]');
      expect(await db.stats()).toMatchObject({
        dataflows: 1,
        subscriptions: 2,
        arrangedRows: arrangedRows + 4,
      });
      await first.subscription.close();
      expect(await db.stats()).toMatchObject({ dataflows: 1, subscriptions: 1 });
      await second.subscription.close();
      const after = await db.stats();
      expect(after).toMatchObject({ dataflows: 0, subscriptions: 0, arrangements, arrangedRows });
      expect(after.bytes).toBeLessThan(bytes + 100);
    });

    test('leaving a loop closes the subscription, and closing ends a waiting read', async () => {
      const db = await start();
      for await (const update of db.subscribe(NAMES)) if (update.snapshot) break;
      expect(await db.stats()).toMatchObject({ subscriptions: 0 });
      const { subscription } = await Copy.of(db, NAMES);
      const waiting = subscription.next();
      await subscription.close();
      expect(await waiting).toEqual({ done: true, value: undefined });
      await db.subscribe(NAMES).close();
      expect(await db.stats()).toMatchObject({ subscriptions: 0 });
    });

    test('a bad query fails when it is read, and harms nothing if it never is', async () => {
      const db = await start();
      db.subscribe('[:find');
      const subscription = db.subscribe('[:find ?x\n :where [?e :name ?n]]');
      await expect(subscription.next()).rejects.toMatchObject(
        refusal(/\?x is unbound/, { line: 1, column: 8 }),
      );
      expect(await subscription.next()).toMatchObject({ done: true });
      await expect(db.subscribe(NAMES, { progres: true }).next()).rejects.toMatchObject(
        refusal(/did you mean progress/),
      );
    });
  });

  describe('rules', () => {
    const RULE = '[(named ?e) [?e :name]]';

    test('the same text changes nothing, and other text needs replace', async () => {
      const db = await start();
      const first = await db.registerRules(RULE);
      expect(await db.registerRules(`; again\n[ ${RULE} ]`)).toEqual(first);
      const other = db.registerRules('[(fresh ?e) [?e :x]] [(named ?e) [?e :alias]]');
      await expect(other).rejects.toMatchObject(
        refusal(/named is already registered/, { reason: 'RULE_EXISTS' }),
      );
      await expect(db.query('[:find ?e :where (fresh ?e)]')).rejects.toThrow(/unknown rule fresh/);
    });

    test('replacing one moves its live queries in one update, and they stay live', async () => {
      const db = await start();
      await db.transact(
        adding([
          [1, ':name', 'a'],
          [2, ':name', 'b'],
          [2, ':alias', 'c'],
          [3, ':alias', 'd'],
        ]),
      );
      await db.registerRules(`${RULE} [(known ?e) (named ?e)]`);
      const copy = await Copy.of(db, '[:find ?e :where (known ?e)]');
      const { tx } = await db.registerRules('[(named ?e) [?e :alias]]', { replace: true });
      expect(await copy.next()).toMatchObject({ tx, added: [[3]], removed: [[1]] });
      expect(await copy.after(db.transact([['retractEntity', 2]]))).toEqual(sorted([[3]]));
      expect(await db.stats()).toMatchObject({ dataflows: 1 });
    });

    test('dropping one ends the subscriptions that use it', async () => {
      const db = await start();
      await db.registerRules(`${RULE} [(known ?e) (named ?e)]`);
      const [user, other] = [await Copy.of(db, '[:find ?e :where (known ?e)]'), await Copy.of(db, NAMES)];
      await expect(db.dropRules(['named'])).rejects.toMatchObject(refusal(/used by the rule known/));
      await expect(db.dropRules(['knwon'])).rejects.toMatchObject(refusal(/did you mean known/));
      const commits = await Promise.all(times(40, (i) => db.transact(adding([[i, ':name', 'a']]))));
      expect(await user.after(commits.at(-1))).toHaveLength(40);
      const dropped = await db.dropRules(['named', 'known']);
      await expect(user.next()).rejects.toMatchObject({
        code: 'FAILED_PRECONDITION',
        message: expect.stringMatching(/unknown rule known/),
      });
      expect(await other.after(dropped)).toHaveLength(40);
    });
  });

  test('close finishes earlier calls, ends subscriptions and refuses later calls', async () => {
    const db = await start();
    const { subscription } = await Copy.of(db, NAMES, { progress: false });
    const [waiting, commit] = [subscription.next(), db.transact([])];
    await db.close();
    expect([await waiting, await commit]).toEqual([{ done: true, value: undefined }, { tx: 1 }]);
    await expect(db.stats()).rejects.toMatchObject({
      code: 'FAILED_PRECONDITION',
      message: 'the database is closed',
    });
    await expect(db.subscribe(NAMES).next()).rejects.toThrow('the database is closed');
  });
});

test('a transaction is the same one under its id, whether it came embedded or over gRPC', async () => {
  const dir = await folder();
  const ops = [
    { ':db/id': 'ana', ':none': [], ':name': 'Ana', ':tag': ['a', 'b'] },
    { ':db/id': 'nobody' },
    ['cas', 'ana', ':name', 'Ana', 'Anna'],
  ];
  const local = await embedded({ dir });
  const commit = await local.transact(ops, { id: 'once' });
  await local.close();
  const db = await client((await server({ dir })).address);
  expect(await db.transact(ops, { id: 'once' })).toEqual(commit);
});
