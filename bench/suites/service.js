// The whole service: gRPC, synced LevelDB and a subscriber, each in a process of its own. Its peers are the same durable
// database embedded, and the least that any such service must do: one round trip on a bare stream, and one synced write.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, credentials } from '@grpc/grpc-js';
import { connect, open } from 'factflow';
import { Level } from 'level';
import { times } from '../../test/support/random.js';
import { median, printTable, quantile, timed } from '../measure.js';
import { sized } from '../options.js';
import { ECHO, now, withCompanion } from '../companions.js';
import { withServer } from '../server.js';

const [TRANSACTIONS, FACTS_EACH] = [sized(30, 100), 10_000];
/** The service and its peers alternate in rounds, so that all meet the same noise. The first round warms up. */
const [ROUNDS, COMMITS] = [6, 1000];

const BULK = {
  integers: (e) => [['add', e, ':follows', (e * 7919) % 100_003]],
  strings: (e) => [['add', e, ':owner', `user ${e % 5000}`]],
  maps: (e) => (e % 2 ? [] : [{ ':db/id': `order ${e}`, ':total': e % 500, ':city': `city ${e % 100}` }]),
};

async function bulkRow(facts, address, dir) {
  const databases = [await open({ dir: join(dir, facts) }), await connect({ address, database: facts })];
  const spent = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    const transactions = times(TRANSACTIONS, (t) =>
      times(FACTS_EACH, (i) => BULK[facts]((round * TRANSACTIONS + t) * FACTS_EACH + i)).flat(),
    );
    for (const [i, db] of databases.entries()) {
      const { ms } = await timed(() => Promise.all(transactions.map((ops) => db.transact(ops))));
      assert.equal((await db.stats()).facts, (round + 1) * TRANSACTIONS * FACTS_EACH);
      if (round > 0) spent[i].push(ms);
      // A checkpoint that is under way must not be charged to the other side.
      await sleep(300);
    }
  }
  for (const db of databases) await db.close();
  const count = (ROUNDS - 1) * TRANSACTIONS * FACTS_EACH;
  const [embedded, remote] = spent.map((took) => (1000 * count) / took.reduce((a, b) => a + b));
  return { facts, embedded, gRPC: remote, ratio: remote / embedded };
}

async function latencyRows(address, dir, echo, subscriber) {
  const [db, level] = [await connect({ address }), new Level(join(dir, 'bare'))];
  const client = new Client(echo.ready, credentials.createInsecure());
  const stream = client.makeBidiStreamRequest(ECHO, Buffer.from, Buffer.from);
  const samples = { 'commit to update': [], 'bare round trip': [], 'bare synced write': [] };
  const repeat = async (action) => {
    const took = [];
    for (let i = 0; i < COMMITS; i++) took.push((await timed(() => action(i))).ms);
    return took;
  };
  for (let round = 0; round < ROUNDS; round++) {
    const began = [];
    const arrivals = subscriber.ask(COMMITS);
    await repeat((i) => began.push(now()) && db.transact([['add', round * COMMITS + i, ':watched', true]]));
    const took = [
      (await arrivals).map(({ rows, time }, i) => {
        assert.deepEqual(rows, [[round * COMMITS + i]]);
        return time - began[i];
      }),
      await repeat(() => stream.write('x'.repeat(64)) && once(stream, 'data')),
      await repeat((i) => level.batch().put(`${round} ${i}`, 'x'.repeat(64)).write({ sync: true })),
    ];
    if (round > 0) Object.values(samples).forEach((list, i) => list.push(...took[i]));
  }
  stream.end();
  await Promise.all([once(stream.resume(), 'end'), db.close(), level.close()]);
  client.close();
  const floor = median(samples['bare round trip']) + median(samples['bare synced write']);
  return Object.entries(samples).map(([measure, took]) => ({
    measure,
    p50: median(took),
    p99: quantile(took, 0.99),
    'p50 against both bare ones': median(took) / floor,
  }));
}

await withServer(async ({ address, dir }) => {
  const latencies = await withCompanion(['echo'], (echo) =>
    withCompanion(['subscriber', address, '[:find ?e :where [?e :watched true]]'], (subscriber) =>
      latencyRows(address, dir, echo, subscriber),
    ),
  );
  printTable('One durable commit over gRPC, in milliseconds', latencies);
  const rows = [];
  for (const facts of Object.keys(BULK)) rows.push(await bulkRow(facts, address, dir));
  printTable('Durable bulk ingest, in facts a second', rows);
});
