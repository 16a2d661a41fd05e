// A client with a list of servers that share a log.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { rank, rankForSubscription } from '../../dist/clients/typescript/placement.js';
import { factflow, serve } from '../support/cli.js';
import { Copy, sorted } from '../support/copy.js';
import { client, folder, server } from '../support/databases.js';
import { eventually, NatsCluster } from '../support/nats.js';
import { times } from '../support/random.js';

const ALL = '[:find ?e :where [?e :n _]]';
const OF = '[:find ?e :in $ ?n :where [?e :n ?n]]';
const add = (e, n = 0) => [['add', e, ':n', n]];

let nats;
beforeAll(async () => void (nats = await NatsCluster.start(1)), 60_000);
afterAll(() => nats?.stop());

/** Servers of a new cluster, and their addresses, in the order in which the database `acme` ranks them. */
async function cluster(count, start = (log) => server({ nats: log, threads: 1 })) {
  const log = nats.options();
  const started = await Promise.all(times(count, () => start(log)));
  const addresses = rank(
    started.map(({ address }) => address),
    'acme',
  );
  return {
    log,
    addresses,
    servers: addresses.map((address) => started.find((each) => each.address === address)),
  };
}

const apart = async ({ prefix }) => serve('--log', nats.url, '--log-prefix', prefix, '--dir', await folder());

/** What each server says by itself. */
const askEach = (addresses, ask) =>
  Promise.all(addresses.map(async (address) => ask(await client(address, 'acme'))));
const subscriptionsOn = (addresses) => askEach(addresses, async (db) => (await db.stats()).subscriptions);

test('a database is loaded on one server, and only subscriptions with arguments spread', async () => {
  const { addresses } = await cluster(3);
  const [db, small] = [
    await client(addresses, 'acme'),
    await client(addresses.toReversed().join(), 'acme', { spread: 1 }),
  ];
  await db.createView('of', OF);
  await Promise.all([Copy.of(db, ALL), ...times(5, (n) => Copy.of(small, OF, { args: [n] }))]);
  const isLoaded = async (each) => (await each.listDatabases()).find(({ name }) => name === 'acme').loaded;
  expect(await askEach(addresses, isLoaded)).toEqual([true, false, false]);

  const expected = [6, 0, 0];
  for (let n = 0; n < 24; n++) {
    void db.transact(add(n, n));
    const subscription = n % 2 ? db.subscribe(OF, { args: [n] }) : db.subscribeView('of', { args: [n] });
    expect((await subscription.next()).value.added).toEqual([[n]]);
    expected[addresses.indexOf(rankForSubscription(addresses, 'acme', [n], Infinity)[0])]++;
  }
  expect(await subscriptionsOn(addresses)).toEqual(expected);
});

test('a clean stop moves subscribers with no gap or repeat, and they stay when the server is back', async () => {
  const { log, addresses, servers } = await cluster(2);
  const db = await client(addresses, 'acme');
  const copy = await Copy.of(db, ALL);
  let stopped;
  for (let e = 1; e <= 40; e++) {
    if (e === 20) stopped = servers[0].stop();
    expect(await db.transact(add(e))).toEqual({ tx: e });
    expect(await copy.next()).toMatchObject({ tx: e, added: [[e]], removed: [] });
  }
  await stopped;
  await server({ nats: log, threads: 1, listen: addresses[0] });
  await eventually(async () => (await db.stats()).subscriptions === 0);
  await Copy.of(db, ALL);
  expect(await copy.after(db.transact(add(41)))).toHaveLength(41);
  expect(await subscriptionsOn(addresses)).toEqual([1, 1]);
});

test('a kill under pipelined writes commits each once, in order', async () => {
  const { addresses, servers } = await cluster(2, apart);
  const db = await client(addresses, 'acme');
  const copy = await Copy.of(db, ALL);
  const commits = times(2000, (e) => db.transact(add(e)));
  await commits[0];
  await servers[0].stop('SIGKILL');
  expect((await Promise.all(commits)).map(({ tx }) => tx)).toEqual(times(2000, (i) => i + 1));
  expect(await copy.after(commits.at(-1))).toEqual(sorted(times(2000, (e) => [e])));
  expect(await db.stats()).toMatchObject({ tx: 2000, facts: 2000 });

  const count = '[:find (count ?e) :where [?e :n _]]';
  const flags = ['--address', addresses.join(), '--database', 'acme', '--format', 'jsonl'];
  expect(factflow('query', count, ...flags)).toMatchObject({
    status: 0,
    stdout: expect.stringContaining('2000'),
  });
});

test('a query that waits for an event time is asked again elsewhere', async () => {
  const { addresses, servers } = await cluster(2);
  const db = await client(addresses, 'acme');
  const writer = await db.writer('w');
  await writer.write(5, add(1));
  const result = db.query(ALL, { through: 10 });
  await db.stats();
  await servers[0].stop();
  await writer.advance(11);
  expect((await result).rows).toEqual([[1]]);
});
