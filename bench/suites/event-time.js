// What event time costs: for those who use it, and for those who do not. Each run is a fresh process, and they alternate.
import assert from 'node:assert/strict';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, open } from 'factflow';
import { State } from '../../dist/src/database/state.js';
import { Lifetimes } from '../../dist/src/database/time/lifetimes.js';
import { Timekeeper } from '../../dist/src/database/commit/timekeeper.js';
import { Timeline } from '../../dist/src/database/time/timeline.js';
import { times } from '../../test/support/random.js';
import { withSteps } from '../fresh.js';
import { median, printTable, timed } from '../measure.js';
import { sized } from '../options.js';
import { withServer } from '../server.js';

const ROUNDS = sized(5, 11);
const TOTALS = '[:find ?account (count ?e) :where [?e :account ?account]]';
/** So many transactions are sent before their answers are awaited. Each writer then advances. */
const WINDOW = 200;

const transactionsOf = (count, facts) =>
  times(count, (t) => times(facts, (i) => ['add', t * facts + i, ':account', (t * 31 + i) % 1000]));

const SENDERS = {
  plain: (db) => (window) => window.map((ops) => db.transact(ops)),
  /** Each window arrives backwards in time, and one writer's advance is a window late. */
  async writers(db) {
    const writers = [await db.writer('east'), await db.writer('west')];
    return (window, from, isLast) => [
      ...window.map((ops, i) => writers[i % 2].write(from + WINDOW - 1 - i, ops)),
      ...writers.map((writer, lag) => writer.advance(from + (lag && !isLast ? 0 : WINDOW))),
    ];
  },
};

async function ingest(db, sender, count, facts) {
  await db.createView('totals', TOTALS);
  const [transactions, send] = [transactionsOf(count, facts), await SENDERS[sender](db)];
  const { ms } = await timed(async () => {
    for (let from = 0; from < count; from += WINDOW)
      await Promise.all(send(transactions.slice(from, from + WINDOW), from, from + WINDOW >= count));
  });
  assert.equal(
    (await db.queryView('totals')).rows.reduce((sum, [, n]) => sum + n, 0),
    count * facts,
  );
  await db.close();
  return (1000 * count) / ms;
}

const STEPS = {
  async embedded(...load) {
    const dir = await mkdtemp(join(tmpdir(), 'factflow-bench-'));
    return ingest(await open({ dir }), ...load).finally(() => rm(dir, { recursive: true }));
  },
  gRPC: (...load) => withServer(async ({ address }) => ingest(await connect({ address }), ...load)),
  /** In memory and with one fact each, where a cost for each commit would show most. It gives the best of ten. */
  async unused(isStripped) {
    const hooks = [
      [State, 'step'],
      [Timeline, 'recordCommit'],
      [Lifetimes, 'recordTransaction'],
      [Timekeeper, 'expireIfDue'],
      [Timekeeper, 'setTimer'],
    ];
    if (isStripped) for (const [{ prototype }, hook] of hooks) prototype[hook] = () => false;
    let best = 0;
    for (let i = 0; i < 10; i++) best = Math.max(best, await ingest(await open(), 'plain', 30_000, 1));
    return best;
  },
};

await withSteps(import.meta.url, STEPS, (step) => {
  const compare = (rateOf) => {
    const pairs = times(ROUNDS, () => [rateOf(0), rateOf(1)]);
    const ratios = pairs.map(([peer, own]) => own / peer);
    const [peer, own] = [0, 1].map((side) => median(pairs.map((pair) => pair[side])));
    return [peer, own, { ratio: median(ratios), least: Math.min(...ratios), most: Math.max(...ratios) }];
  };
  const loads = [
    ['embedded', 40_000, 1],
    ['embedded', 10_000, 100],
    ['gRPC', 10_000, 1],
    ['gRPC', 4000, 100],
  ];
  printTable(
    'Durable ingest under a view, in transactions a second',
    loads.map(([through, count, facts]) => {
      const [plain, writers, ratios] = compare((side) =>
        step(through, side ? 'writers' : 'plain', count, facts),
      );
      return { through, 'facts each': facts, plain, 'two writers': writers, ...ratios };
    }),
  );
  const [stripped, built, ratios] = compare((side) => step('unused', side === 0));
  printTable('With no writer and no ttl, in transactions a second', [
    { database: 'in memory', 'event time taken out': stripped, 'as built': built, ...ratios },
  ]);
});
