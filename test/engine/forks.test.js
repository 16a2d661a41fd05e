import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { adding, embedded, folder, holding, rowsOf, workOf } from '../support/databases.js';
import { eventually, fated, pollAlways } from '../support/fates.js';
import { times } from '../support/random.js';

const chain = (length) => times(length, (i) => [i, ':next', i + 1]);
const AFTER = '[(after ?a ?b) [?a :next ?b]] [(after ?a ?c) (after ?a ?b) [?b :next ?c]]';
const PAIRS = '[:find (count ?a) :with ?b :where (after ?a ?b)]';
const pairsIn = (length) => [[(length * (length + 1)) / 2]];
const extend = (db, from) => db.transact([['add', from, ':next', from + 1]]);

describe('a read that has moved to a fork', () => {
  test('sees only the calls before it, and is overtaken by those after it', async () => {
    pollAlways();
    const db = await holding(chain(20), AFTER);
    const [moved, order] = [fated(db, 'moved'), []];
    const noted = (name, call) => call.finally(() => order.push(name));
    const subscription = moved.subscribe(PAIRS);
    const [snapshot, result] = await Promise.all([
      noted('subscribe', subscription.next()),
      noted('query', moved.query(PAIRS.replace('?b :where', '?b :where [?a :next]'))),
      noted('createView', moved.createView('far', '[:find (max ?b) :where (after 0 ?b)]')),
      noted('transact', extend(db, 20)),
    ]);
    expect(order[0]).toBe('transact');
    expect([snapshot.value.added, result.rows]).toEqual([pairsIn(20), pairsIn(20)]);
    expect((await subscription.next()).value.added).toEqual(pairsIn(21));
    expect((await db.queryView('far')).rows).toEqual([[21]]);
  });

  test('catches up although the database keeps no history', async () => {
    pollAlways();
    const db = await holding(chain(20), AFTER, { retention: 0 });
    const copy = new Copy(fated(db, 'moved').subscribe(PAIRS));
    const last = times(5, (i) => extend(db, 20 + i)).at(-1);
    expect([await copy.after(last), copy.updates]).toEqual([sorted(pairsIn(25)), 6]);
  });

  test('follows a rule that is replaced meanwhile by one that reads other attributes', async () => {
    pollAlways();
    const db = await holding([...chain(20), [1, ':other', 2]], AFTER);
    const copy = new Copy(fated(db, 'moved').subscribe(PAIRS));
    const replaced = db.registerRules('[(after ?a ?b) [?a :other ?b]]', { replace: true });
    expect((await copy.next()).added).toEqual(pairsIn(20));
    expect(await copy.after(replaced)).toEqual(sorted([[1]]));
    expect(await copy.after(db.transact([['add', 2, ':other', 3]]))).toEqual(sorted([[2]]));
  });

  test('is adopted with the values that it computed, which a checkpoint then keeps', async () => {
    const [dir, size] = [await folder(), 40_000];
    const labels = '[:find (count-distinct ?l) (max ?l) :where [?a :next ?b] [(str "to " ?b) ?l]]';
    let db = await embedded({ dir });
    await db.transact(adding(chain(size)));
    const created = fated(db, 'moved').createView('labels', labels);
    await db.transact(adding(times(size, (i) => [i, ':name', `to ${2 * i}`])));
    await created;
    expect(await workOf(db, () => db.transact([['retract', 9998, ':next']]))).toBeLessThan(200);
    await db.close();
    db = await embedded({ dir });
    await db.transact([['retract', 9997, ':next']]);
    expect((await db.queryView('labels')).rows).toEqual([[size - 2, 'to 9997']]);
  });

  test('leaves no view behind if its evaluation passes a limit', async () => {
    pollAlways();
    const db = await holding(chain(200), AFTER, { limits: { evaluationWork: 10_000 } });
    await expect(fated(db, 'moved').createView('pairs', PAIRS)).rejects.toThrow('evaluationWork');
    expect([await db.listViews(), (await db.stats()).dataflows]).toEqual([[], 0]);
  });

  test('gets the indexes that it needs built between commits', async () => {
    const db = await holding(chain(100_000));
    const before = '[:find ?a :in $ ?b :where [?a :next ?b]]';
    const copy = new Copy(fated(db, 'moved').subscribe(before, { args: [7], progress: true }));
    let [isAdopted, moved] = [false, 0];
    const snapshot = copy.next().finally(() => (isAdopted = true));
    for (; !isAdopted; moved++) {
      const from = 100 + ((moved * 7919) % 99_000);
      await db.transact([
        ['retract', from, ':next'],
        ['add', from, ':next', 9],
      ]);
      await sleep(0);
    }
    expect((await snapshot).added).toEqual([[6]]);
    expect(await rowsOf(db, before, 9)).toHaveLength(1 + moved);
    expect(await copy.after(db.transact([['add', -1, ':next', 7]]))).toEqual(sorted([[6], [-1]]));
  });
});

describe('a newcomer to a shared dataflow', () => {
  const FROM = '[:find (count ?b) :in $ ?a :where (after ?a ?b)]';
  const members = (db, starts) => Promise.all(starts.map((a) => Copy.of(db, FROM, { args: [a] })));

  test('who cancels costs the members nothing', async () => {
    pollAlways();
    const db = await holding(chain(2000), AFTER);
    const copies = await members(db, [0, 1, 2]);
    const work = await workOf(db, async () => {
      const newcomer = fated(db, 'cancelled', 20).subscribe(FROM, { args: [3] });
      await expect(newcomer.next()).rejects.toMatchObject({ code: 'CANCELLED' });
    });
    expect(work).toBeLessThan(2000);
    expect((await db.stats()).dataflows).toBe(1);
    expect(await copies[2].after(extend(db, 2000))).toEqual(sorted([[1999]]));
  });

  test.each([0, 30, 300])('who moves to a fork after %i checks lets the others share', async (checks) => {
    pollAlways();
    const db = await holding(chain(200), AFTER);
    const copies = [
      ...(await members(db, [0])),
      ...(await members(fated(db, 'moved', checks), [1])),
      ...(await members(db, [2, 3, 4])),
    ];
    await eventually(async () => expect((await db.stats()).dataflows).toBeLessThanOrEqual(2));
    const commit = extend(db, 200);
    for (const [a, copy] of copies.entries()) expect(await copy.after(commit)).toEqual(sorted([[201 - a]]));
  });
});

describe('work', () => {
  test('of a small what-if or read of the past does not depend on the data', async () => {
    const NEXT = '[:find ?b :where [7 :next ?b]]';
    const costs = [];
    for (const size of [100, 20_000]) {
      const db = await holding(chain(size));
      const { tx } = await db.transact([['retract', 7, ':next']]);
      costs.push([
        await workOf(db, () => db.query(NEXT, { with: [['add', 7, ':next', 0]] })),
        await workOf(db, () => db.query(NEXT, { asOf: tx - 1 })),
      ]);
    }
    expect(costs[1]).toEqual(costs[0]);
  });

  test('of many subscribers who resume together is shared', async () => {
    const INBOX = '[:find ?m :in $ ?user :where [?m :to ?user]]';
    const costOf = async (users) => {
      const db = await embedded();
      const copies = await Promise.all(times(users, (user) => Copy.of(db, INBOX, { args: [user] })));
      await Promise.all(copies.map(({ subscription }) => subscription.close()));
      await db.transact(adding(times(20_000, (m) => [m, ':to', m % 1000])));
      const resume = async ({ cursor }, user) =>
        expect((await db.subscribe(INBOX, { args: [user], after: cursor }).next()).value.added).toHaveLength(
          20,
        );
      return workOf(db, () => Promise.all(copies.map(resume)));
    };
    expect(await costOf(100)).toBeLessThan(3 * (await costOf(2)));
  });

  test('of one more write in order, with 100,000 waiting, is at most twice that of a commit', async () => {
    const TOTALS = '[:find ?shop (sum ?cents) :with ?sale :where [?sale :shop ?shop] [?sale :cents ?cents]]';
    const sale = (i) => [{ ':db/id': i, ':shop': i % 10, ':cents': i + 1 }];
    const costOf = async (db, options, write) => {
      const subscription = db.subscribe(TOTALS, options);
      await subscription.next();
      return workOf(db, async () => {
        await write(sale(100_000));
        expect((await subscription.next()).value.added).toEqual([[0, 500_060_001]]);
        await db.query('[:find ?x :where [(ground 1) ?x]]', options);
      });
    };
    const [plain, stalled] = [await embedded(), await embedded()];
    await plain.transact(times(100_000, sale).flat());
    const [fast] = [await stalled.writer('fast', { from: 0 }), await stalled.writer('stalled')];
    await Promise.all(times(100_000, (i) => fast.write(i, sale(i))));
    const tentative = await costOf(stalled, { tentative: true }, (ops) => fast.write(100_000, ops));
    expect(tentative).toBeLessThanOrEqual(2 * (await costOf(plain, {}, (ops) => plain.transact(ops))));
  });
});
