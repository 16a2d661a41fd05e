// The whole service, with the server in another process, against the same durable database embedded.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { connect, open } from 'factflow';
import { times } from '../../test/support/random.js';
import { follow, medianMs, printTable, timed } from '../measure.js';
import { withServer } from '../server.js';

const [TRANSACTIONS, FACTS_EACH, SINGLES] = [100, 10_000, 2001];
const bulk = times(TRANSACTIONS, (t) =>
  times(FACTS_EACH, (i) => ['add', t * FACTS_EACH + i, ':owner', `user ${i % 5000}`]),
);

async function measure(db) {
  const { ms } = await timed(() => Promise.all(bulk.map((ops) => db.transact(ops))));
  const reader = await follow(db, '[:find ?e :where [?e :owner "watched"]]');
  const latency = await medianMs(
    times(SINGLES, (i) => [['add', i, ':owner', 'watched']]),
    reader.commit,
  );
  const { facts } = await db.stats();
  assert.deepEqual([reader.count, facts], [SINGLES, TRANSACTIONS * FACTS_EACH + SINGLES]);
  await db.close();
  return {
    'bulk load, facts a second': (1000 * TRANSACTIONS * FACTS_EACH) / ms,
    'commit to update, median ms': latency,
  };
}

await withServer(async ({ address, dir }) => {
  const embedded = await measure(await open({ dir: join(dir, 'embedded') }));
  const remote = await measure(await connect({ address }));
  const rowOf = (name) => ({
    measure: name,
    embedded: embedded[name],
    gRPC: remote[name],
    ratio: remote[name] / embedded[name],
  });
  printTable('Durable, over gRPC against embedded', Object.keys(embedded).map(rowOf));
});
