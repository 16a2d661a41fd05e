// One tenant's latency over gRPC, alone and while another does its worst. The server has its default limits.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'factflow';
import { times } from '../../test/support/random.js';
import { follow, printTable, timed } from '../measure.js';
import { withServer } from '../server.js';

const ROUNDS = 3;

/** The most that a process has held so far, or where that is not known what it holds now. */
function megabytesOf(pid) {
  const status = `/proc/${pid}/status`;
  const kilobytes = existsSync(status)
    ? /VmHWM:\s*(\d+)/.exec(readFileSync(status, 'utf8'))[1]
    : execFileSync('ps', ['-o', 'rss=', '-p', pid]);
  return Number(kilobytes) / 1024;
}

await withServer(async ({ address, pid }) => {
  const [a, b] = await Promise.all(['a', 'b'].map((database) => connect({ address, database })));
  await a.transact(times(10_000, (i) => ['add', i, ':n', i]));
  await a.registerRules('[(from ?n) [0 :n ?n]] [(from ?n) (from ?m) [(inc ?m) ?n]]');
  const refused = (query) => assert.rejects(a.query(query), { code: 'RESOURCE_EXHAUSTED' });
  const reader = await follow(b, '[:find ?e :where [?e :seen]]');
  let [commits, written] = [0, 0];

  const unread = async () => {
    const subscription = a.subscribe('[:find ?e ?v :where [?e :noise ?v]]');
    await subscription.next();
    while ((await a.stats()).subscriptions > 0) {
      await a.transact(times(5000, () => ['add', written++, ':noise', 1]));
      assert.ok(written < 1e7);
    }
    await assert.rejects(
      async () => {
        for await (const update of subscription) assert.ok(update);
      },
      { reason: 'READER_STALLED' },
    );
    for (; written > 0; written -= 5000)
      await a.transact(times(5000, (i) => ['retract', written - 1 - i, ':noise', 1]));
  };
  const measure = async (name, nuisance) => {
    let going = true;
    const running = timed(nuisance).finally(() => (going = false));
    const samples = [];
    while (going) {
      samples.push((await timed(() => reader.commit([['add', commits++, ':seen', true]]))).ms);
      await sleep(2);
    }
    assert.equal(reader.count, commits);
    samples.sort((x, y) => x - y);
    const [p50, p99, most] = [0.5, 0.99, 1].map((share) => samples[Math.ceil(share * samples.length) - 1]);
    const seconds = (await running).ms / 1000;
    return {
      'tenant A': name,
      seconds,
      'B p50 ms': p50,
      'B p99 ms': p99,
      'B worst ms': most,
      'server peak MB': megabytesOf(pid),
    };
  };

  // Without its filter, the cross product would be refused from the sizes alone.
  const table = [await measure('does nothing', () => sleep(5000))];
  for (let round = 1; round <= ROUNDS; round++) {
    table.push(
      await measure(`${round}: asks for 10^12 rows`, () =>
        refused('[:find ?a ?b ?c :where [?a :n] [?b :n] [?c :n] [(!= ?a ?b)]]'),
      ),
      await measure(`${round}: recurses without end`, () => refused('[:find ?n :where (from ?n)]')),
      await measure(`${round}: writes and never reads`, unread),
    );
  }
  await Promise.all([a.close(), b.close()]);
  printTable("Tenant B's time from commit to update", table);
});
