// The latency of small commits over gRPC while long reads run on the same database, and through the same client.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { connect } from 'factflow';
import { random, times } from '../../test/support/random.js';
import { median, printTable, timed } from '../measure.js';
import { seed } from '../options.js';
import { withServer } from '../server.js';

const [NODES, EDGES, CHAIN, READERS, MESSAGES] = [40_000, 1_000_000, 3000, 1000, 100_000];
const RULES = '[(after ?a ?b) [?a :next ?b]] [(after ?a ?c) (after ?a ?b) [?b :next ?c]]';
/** Much work and little state. */
const CYCLES =
  '[:find (count ?a) :with ?b ?c ?d :where [?a :edge ?b] [?b :edge ?c] [?c :edge ?d] [?d :edge ?a]]';
/** A state of 4.5 million rows. */
const CLOSURE = '[:find ?a (count ?b) :where (after ?a ?b)]';
/** A million computed values. */
const LABELS = '[:find (count-distinct ?label) :where [?a :edge ?b] [(str ?a "-" ?b) ?label]]';
/** A result of 4.5 million rows. */
const PAIRS = '[:find ?a ?b :where (after ?a ?b)]';
const INBOX = '[:find ?text :in $ ?user :where [?m :to ?user] [?m :text ?text]]';

await withServer(async ({ address }) => {
  const [db, readers] = [await connect({ address }), await connect({ address })];
  const { below } = random(seed);
  for (let done = 0; done < EDGES; done += 100_000)
    await db.transact(times(100_000, () => ['add', below(NODES), ':edge', below(NODES)]));
  await db.transact(times(CHAIN, (i) => ['add', i, ':next', i + 1]));
  await db.registerRules(RULES);
  let commits = 0;

  /** Each commit changes attributes that the reads use, so that an adopted result has something to catch up on. */
  const measure = async (read, action) => {
    const samples = [];
    let going = true;
    const running = timed(action).finally(() => (going = false));
    while (going) {
      const from = -2 * ++commits;
      const ops = [
        ['add', from, ':edge', from - 1],
        ['add', from, ':next', from - 1],
      ];
      samples.push((await timed(() => db.transact(ops))).ms);
      await sleep(5);
    }
    const [{ ms }, worst] = [await running, Math.max(...samples)];
    return {
      read,
      'read ms': ms,
      'median commit ms': median(samples),
      'worst commit ms': worst,
      'worst / read': worst / ms,
    };
  };
  const firstOf = async (subscription) => {
    const { value } = await subscription.next();
    await subscription.close();
    return value;
  };
  const table = [await measure('none', () => sleep(3000))];
  const queries = { cycles: CYCLES, closure: CLOSURE, labels: LABELS };
  for (const [name, query] of Object.entries(queries)) {
    let snapshot;
    table.push(
      await measure(`query: ${name}`, () => db.query(query)),
      await measure(`subscribe: ${name}`, async () => (snapshot = await firstOf(db.subscribe(query)))),
      await measure(`createView: ${name}`, () => db.createView(name, query)),
    );
    const { rows } = await db.queryView(name, { asOf: snapshot.tx });
    assert.deepEqual(new Set(rows.map(String)), new Set(snapshot.added.map(String)));
    await db.dropView(name);
  }
  // The client that takes millions of rows is busy itself, so it is not the one that commits.
  table.push(await measure('query: pairs', () => inChildProcess(address, PAIRS)));

  await db.createView('inbox', INBOX);
  const cursors = [];
  for (let user = 0; user < READERS; user++) {
    cursors.push((await firstOf(readers.subscribeView('inbox', { args: [`u${user}`] }))).cursor);
    if (user % 10 === 0) await db.transact([['add', 'clock', ':tick', user]]);
  }
  const message = (i) => ({ ':db/id': `m${i}`, ':to': `u${i % READERS}`, ':text': `text ${i}` });
  await Promise.all(times(MESSAGES / 200, (k) => db.transact(times(100, (i) => message(100 * k + i)))));
  const resume = async (after, user) => {
    let rows = 0;
    for await (const { added } of readers.subscribeView('inbox', { args: [`u${user}`], after }))
      if ((rows += added.length) === MESSAGES / 2 / READERS) return;
  };
  table.push(await measure('1,000 resume', () => Promise.all(cursors.map(resume))));
  await Promise.all([db.close(), readers.close()]);
  printTable('Commits while a read runs on the same database', table);
});

function inChildProcess(address, query) {
  const script = `import { connect } from 'factflow';
    const db = await connect({ address: process.argv[1] });
    await db.query(process.argv[2]);
    await db.close();`;
  return promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, address, query]);
}
