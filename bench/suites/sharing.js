// What other readers and more data add to the cost of one reader. Each pair of databases is measured in turns.
import assert from 'node:assert/strict';
import { open } from 'factflow';
import { times } from '../../test/support/random.js';
import { median, printTable, timed } from '../measure.js';

const [USERS, TURNS, COMMITS] = [10_000, 41, 200];
const RULES = `
  [(member ?user ?group) [?user :in ?group]]
  [(member ?user ?group) (member ?user ?inner) [?inner :in ?group]]`;
const VISIBLE = '[:find ?doc :in $ ?user :where (member ?user ?group) [?doc :shared-with ?group]]';

async function subscribed(db, query, ...args) {
  const subscription = db.subscribe(query, { args });
  return { subscription, rows: (await subscription.next()).value.added };
}

/** Each user has a group of their own, within one of 100 teams. It gives a function that makes some commits. */
async function sharing(subscribers, idleQueries) {
  const db = await open();
  await db.registerRules(RULES);
  await db.transact(
    times(USERS, (user) => [
      ['add', user, ':in', USERS + user],
      ['add', USERS + user, ':in', -1 - (user % 100)],
    ]).flat(),
  );
  await db.transact(times(1000, (doc) => ['add', `team doc ${doc}`, ':shared-with', -1 - (doc % 100)]));
  const readers = [];
  for (let user = 0; user < subscribers; user++)
    readers.push((await subscribed(db, VISIBLE, user)).subscription);
  for (let i = 0; i < idleQueries; i++) await subscribed(db, `[:find ?e :where [?e :a${i} ?v] [?v :b${i}]]`);
  assert.equal((await db.stats()).dataflows, 1 + idleQueries);
  return async () => {
    for (let i = 0; i < COMMITS; i++) {
      const user = (i >> 1) % 10;
      await db.transact([[i % 2 === 0 ? 'add' : 'retract', 'note', ':shared-with', USERS + user]]);
      const { added, removed } = (await readers[user].next()).value;
      assert.equal(added.length + removed.length, 1);
    }
  };
}

/** It gives a function that takes a snapshot of ten rows, for another customer each time. */
async function selecting(facts) {
  const db = await open({ retention: 0 });
  const orders = facts / 2;
  for (let first = 0; first < orders; first += 25_000)
    await db.transact(
      times(25_000, (i) => ({ ':db/id': first + i, ':customer': (first + i) % (orders / 10), ':total': i })),
    );
  let customer = 0;
  return async () => {
    const query = '[:find ?o ?total :in $ ?c :where [?o :customer ?c] [?o :total ?total]]';
    const { subscription, rows } = await subscribed(db, query, (customer += 7919) % (orders / 10));
    assert.equal(rows.length, 10);
    await subscription.close();
  };
}

async function compare(measure, actions, turns, each = 1) {
  const samples = [];
  for (let turn = 0; turn < turns; turn++)
    samples.push([(await timed(actions[0])).ms, (await timed(actions[1])).ms]);
  const micros = (side) => (1000 * median(samples.map((pair) => pair[side]))) / each;
  return {
    measure,
    'small, µs': micros(0),
    'large, µs': micros(1),
    ratio: median(samples.map(([small, large]) => large / small)),
  };
}

const few = await sharing(10, 0);
printTable('The cost of one reader', [
  await compare('a commit, with 10 and 10,000 subscribers', [few, await sharing(USERS, 0)], TURNS, COMMITS),
  await compare('a commit, with 0 and 1,000 idle queries', [few, await sharing(10, 1000)], TURNS, COMMITS),
  await compare(
    'a snapshot, of 50,000 and 5,000,000 facts',
    [await selecting(50_000), await selecting(5_000_000)],
    501,
  ),
]);
