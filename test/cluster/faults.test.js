// Three NATS servers and three factflow servers, each a process, which fail under load.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { serve } from '../support/cli.js';
import { Copy, sorted } from '../support/copy.js';
import { client, folder, rowsOf } from '../support/databases.js';
import { eventually, NatsCluster } from '../support/nats.js';
import { random, times } from '../support/random.js';

const NODES = 7;
const RULES = '[(reach ?a ?b) [?a :to ?b]] [(reach ?a ?c) (reach ?a ?b) [?b :to ?c]]';
const FROM = '[:find ?b :in $ ?a :where (reach ?a ?b)]';
const COUNTER = '[:find ?n :where ["counter" :n ?n]]';
const DEGREES = '[:find ?a (count ?b) :where [?a :to ?b]]';
const QUESTIONS = [[COUNTER, []], [DEGREES, []], ...times(4, (node) => [FROM, [node]])];
const PATIENT = { retry: 90_000, keepalive: 1500 };

/** The naive answers to `QUESTIONS`. The rules are most of this test's own time, so they are evaluated once for all arguments. */
function answersTo(facts) {
  const pairs = evaluate(facts, '[:find ?a ?b :where (reach ?a ?b)]', { rules: RULES });
  const from = (node) => pairs.filter(([a]) => a === node).map(([, b]) => [b]);
  return QUESTIONS.map(([text, [node]]) => sorted(text === FROM ? from(node) : evaluate(facts, text)));
}

/** Clients that write until they are stopped, and what was acknowledged to them. */
class Load {
  /** By tx. */
  acknowledged = new Map();
  increments = 0;
  conflicts = 0;
  #running = [];
  #stopped = false;
  #failure;

  /** Several transactions at a time, which must keep their order. Some take many messages. */
  addWriter(db, seed) {
    const { below, chance, between } = random(seed);
    const edge = () => [chance(0.3) ? 'add' : 'retract', below(NODES), ':to', below(NODES)];
    const padding = () => (chance(0.01) ? [['retract', 0, ':padding', 'x'.repeat(1_200_000)]] : []);
    this.#repeat(async () => {
      const burst = times(between(1, 4), () => [...times(between(1, 3), edge), ...padding()]);
      const txs = await Promise.all(burst.map((ops) => this.#commit(db, ops)));
      assert.deepEqual(
        txs,
        txs.toSorted((a, b) => a - b),
      );
    });
  }

  addCounter(db) {
    let least = 0;
    this.#repeat(async () => {
      const [[n]] = await rowsOf(db, COUNTER);
      assert.ok(n >= least, 'a client reads its own writes');
      try {
        await this.#commit(db, [['cas', 'counter', ':n', n, n + 1]]);
        least = n + 1;
        this.increments++;
      } catch (error) {
        if (error.reason !== 'CAS_MISMATCH') throw error;
        this.conflicts++;
      }
    });
  }

  /** Resolves once every client has been answered some more times. */
  async progress() {
    const before = this.#running.map(({ rounds }) => rounds);
    await eventually(() => this.#failure || this.#running.every(({ rounds }, i) => rounds > before[i] + 8));
    if (this.#failure) throw this.#failure;
  }

  async stop() {
    this.#stopped = true;
    await Promise.all(this.#running.map(({ done }) => done));
    if (this.#failure) throw this.#failure;
  }

  async #commit(db, ops) {
    const { tx } = await db.transact(ops);
    assert.ok(!this.acknowledged.has(tx), 'no two transactions have one tx');
    this.acknowledged.set(tx, ops);
    return tx;
  }

  #repeat(round) {
    const loop = { rounds: 0 };
    const run = async () => {
      for (; !this.#stopped; loop.rounds++) await round().then(() => sleep(20));
    };
    loop.done = run().catch((error) => (this.#failure ??= error));
    this.#running.push(loop);
  }
}

/** Keeps a question's result at every commit. */
class Follower extends Copy {
  results = new Map();

  static async start(db, question) {
    const [text, args] = QUESTIONS[question];
    const follower = Object.assign(await Follower.of(db, text, { args }), { question });
    follower.#follow().catch((error) => (follower.failure = error));
    return follower;
  }

  async #follow() {
    for (;;) this.results.set((await this.next()).tx, [...this.rows].sort());
  }
}

test('nothing is lost or doubled, and all agree, as servers and the NATS leader fail', async () => {
  const nats = await NatsCluster.start();
  onTestFinished(() => nats.stop());
  const start = async (dir, ...more) => ({
    dir,
    ...(await serve(
      '--log',
      nats.url,
      '--dir',
      dir,
      '--checkpoint-bytes',
      '2MiB',
      '--workers',
      '1',
      '--log-level',
      'error',
      ...more,
    )),
  });
  const servers = await Promise.all(times(3, async () => start(await folder())));
  const addresses = servers.map(({ address }) => address);
  const admin = await client(addresses, 'default', PATIENT);
  await admin.registerRules(RULES);
  const { tx: origin, cursor } = await admin
    .transact([['add', 'counter', ':n', 0]])
    .then(() => Copy.of(admin, DEGREES));

  // Each client lacks one address, so that the database's writes go through more than one server.
  const clients = await Promise.all(times(3, (i) => client(addresses.toSpliced(i, 1), 'default', PATIENT)));
  const followers = await Promise.all(
    times(2 * QUESTIONS.length, (i) => Follower.start([admin, ...clients][i % 4], i >> 1)),
  );
  const load = new Load();
  onTestFinished(() => load.stop().catch(() => undefined));
  clients.forEach((db, i) => (load.addWriter(db, i), load.addCounter(db)));
  await load.progress();

  for (const [i, { stop, dir, address }] of servers.entries()) {
    await stop('SIGKILL');
    await load.progress();
    servers[i] = await start(dir, '--listen', address);
  }
  const { leader } = (await nats.logOf('factflow', 'default')).cluster;
  await nats.kill(leader);
  await load.progress();
  expect((await nats.logOf('factflow', 'default')).cluster.leader).not.toBe(leader);
  await nats.revive(leader);
  for (const { pid } of servers) {
    process.kill(pid, 'SIGSTOP');
    await load.progress().finally(() => process.kill(pid, 'SIGCONT'));
    await load.progress();
  }
  await eventually(async () => (await nats.logOf('factflow', 'default')).state.first_seq > 1);
  await load.stop();

  const last = origin + load.acknowledged.size;
  const facts = new Facts();
  facts.transact([['add', 'counter', ':n', 0]]);
  const expected = new Map();
  for (let tx = origin + 1; tx <= last; tx++) {
    assert.ok(facts.transact(load.acknowledged.get(tx)), `transaction ${tx} is one that was acknowledged`);
    expected.set(tx, answersTo(facts));
  }
  for (const follower of followers) {
    await eventually(() => follower.failure || follower.tx >= last);
    assert.ifError(follower.failure);
    assert.deepEqual(
      [...follower.results],
      Array.from(expected, ([tx, results]) => [tx, results[follower.question]]),
    );
  }

  servers.push(await start(await folder()));
  for (const { address } of servers) {
    const db = await client(address, 'default', PATIENT);
    expect(await db.query(COUNTER)).toMatchObject({ tx: last, rows: [[load.increments]] });
    for (const [question, [text, args]] of QUESTIONS.entries())
      expect(sorted((await db.query(text, { args })).rows)).toEqual(expected.get(last)[question]);
    const copy = Object.assign(new Copy(db.subscribe(DEGREES, { after: cursor, progress: true })), {
      updates: 1,
    });
    for (const [tx, results] of expected) assert.deepEqual(await copy.after({ tx }), results[1]);
  }
  expect(load.conflicts).toBeGreaterThan(0);
  console.log(
    `${load.acknowledged.size} commits, ${load.increments} increments, ${load.conflicts} conflicts`,
  );
}, 240_000);
