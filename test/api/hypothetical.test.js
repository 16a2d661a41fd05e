import { describe, expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, embedded, remote } from '../support/databases.js';
import { times } from '../support/random.js';

const MEMBERS = '[:find ?person :where [?person :member "admins"]]';
const STATE = '[:find ?s :where ["door" :state ?s]]';
const set = (state) => [['add', 'door', ':state', state]];
const rowsOf = async (answer) => (await answer).rows.sort();

/** The next update of a tentative subscription, whose `tx` need not increase. */
const next = async (subscription) => (await subscription.next()).value;

describe.each([
  ['embedded', embedded],
  ['remote', remote],
])('%s', (kind, start) => {
  describe('what if', () => {
    test('a query and a view answer as if the transaction had committed, and nothing changes', async () => {
      const db = await start();
      await db.transact([['add', 'ana', ':member', 'admins']]);
      const { tx } = await db.createView('admins', MEMBERS);
      const copy = await Copy.of(db, MEMBERS);
      const swap = [['retractEntity', 'ana'], { ':db/id': 'ben', ':member': 'admins', ':new': 1 }];
      expect(await db.query(MEMBERS, { with: swap })).toMatchObject({ tx, rows: [['ben']] });
      expect(await db.queryView('admins', { with: swap })).toMatchObject({ tx, rows: [['ben']] });
      expect(await db.query(MEMBERS, { with: [] })).toMatchObject({ tx, rows: [['ana']] });
      expect(await db.stats()).toMatchObject({ tx, facts: 1 });
      expect((await db.query('[:find ?e :where [?e :new]]')).warnings).toHaveLength(1);
      expect(await copy.after(db.transact([['add', 'cara', ':member', 'admins']]))).toEqual(
        sorted([['ana'], ['cara']]),
      );
      expect(copy.updates).toBe(2);
      expect(await rowsOf(db.query(MEMBERS, { asOf: tx, with: swap }))).toEqual([['ben']]);
    });

    test('a transaction that would be rejected fails the query in the same way', async () => {
      const db = await start();
      await db.defineAttributes([{ name: ':email', unique: true, type: 'string' }]);
      await db.transact([['add', 'ana', ':email', 'a@example.org']]);
      for (const op of [
        ['add', 'ben', ':email', 'a@example.org'],
        ['add', 'ben', ':email', 5],
        ['cas', 'ana', ':email', 'other', 'b@example.org'],
      ]) {
        const ops = [['add', 'ben', ':member', 'admins'], op];
        const rejection = await db.transact(ops).catch((error) => error);
        await expect(db.query(MEMBERS, { with: ops })).rejects.toEqual(rejection);
      }
      await expect(db.query(MEMBERS, { with: [['add']] })).rejects.toThrow(/^with: /);
      await expect(db.query(MEMBERS, { with: [], system: true })).rejects.toThrow('leave out with');
      expect((await db.query(MEMBERS)).rows).toEqual([]);
    });

    test('the transaction may be large', async () => {
      const db = await start();
      const ops = adding(times(30_000, (i) => [`person ${i}`, ':member', 'admins']));
      const count = '[:find (count ?person) :where [?person :member]]';
      expect((await db.query(count, { with: ops })).rows).toEqual([[30_000]]);
    });
  });

  describe('tentative results', () => {
    const stalled = async () => {
      const db = await start();
      await db.defineAttributes([{ name: ':state', cardinality: 'one' }]);
      return { db, east: await db.writer('east', { from: 0 }), west: await db.writer('west') };
    };

    test('waiting writes show at once, a late write corrects them, and stable readers see neither', async () => {
      const { db, east, west } = await stalled();
      const stable = await Copy.of(db, STATE, { progress: false });
      const doors = db.subscribe(STATE, { tentative: true });
      expect(await next(doors)).toMatchObject({ snapshot: true, added: [], cursor: '', frontier: 0 });
      await east.write(10, set('shut'));
      expect(await next(doors)).toMatchObject({ snapshot: false, added: [['shut']], removed: [] });
      await east.write(30, [['cas', 'door', ':state', 'shut', 'locked']]);
      expect(await next(doors)).toMatchObject({ added: [['locked']], removed: [['shut']] });
      await west.write(20, set('open'));
      expect(await next(doors)).toMatchObject({ added: [['open']], removed: [['locked']], cursor: '' });
      expect((await db.query(STATE, { tentative: true })).rows).toEqual([['open']]);
      expect((await db.query(STATE)).rows).toEqual([]);
      await west.close();
      expect((await east.close()).refused).toMatchObject([{ time: 30, reason: 'CAS_MISMATCH' }]);
      expect([await stable.next(), await stable.next()]).toMatchObject([
        { added: [['shut']] },
        { added: [['open']] },
      ]);
      await db.transact(set('gone'));
      expect(await next(doors)).toMatchObject({ added: [['gone']], removed: [['open']] });
    });

    test('a view can be read tentatively, until it is dropped', async () => {
      const { db, east } = await stalled();
      await db.createView('door', STATE);
      await east.write(10, set('shut'));
      expect((await db.queryView('door', { tentative: true })).rows).toEqual([['shut']]);
      const doors = db.subscribeView('door', { tentative: true });
      expect(await next(doors)).toMatchObject({ added: [['shut']] });
      expect((await db.stats()).subscriptions).toBe(1);
      await db.dropView('door');
      await expect(doors.next()).rejects.toMatchObject({ code: 'FAILED_PRECONDITION' });
      expect((await db.stats()).subscriptions).toBe(0);
    });

    test('a subscription may start before the first write, and follows expiry by the wall clock', async () => {
      const db = await start();
      const doors = db.subscribe(STATE, { tentative: true });
      const rows = new Set();
      const until = async (size) => {
        while (rows.size !== size) {
          const { added, removed } = await next(doors);
          for (const [state] of removed) rows.delete(state);
          for (const [state] of added) rows.add(state);
        }
      };
      await next(doors);
      await db.transact(set('open'));
      await (await db.writer('east')).write(10, set('ajar'));
      await until(2);
      await db.defineAttributes([{ name: ':state', ttl: 20 }]);
      await until(1);
      expect([...rows]).toEqual(['ajar']);
    });

    test('options that contradict it, and invalid queries, are refused', async () => {
      const db = await start();
      for (const other of [{ asOf: 0 }, { through: 0 }, { with: [] }, { system: true }])
        await expect(db.query(STATE, { tentative: true, ...other })).rejects.toThrow('not both');
      const failureOf = (text, options) => db.subscribe(text, { tentative: true, ...options }).next();
      await expect(failureOf(STATE, { after: 'cursor' })).rejects.toThrow('has no cursor');
      await expect(failureOf('[:find ?x :where (unknown ?x)]')).rejects.toMatchObject({ line: 1 });
    });
  });
});
