// Servers on one log, with a service in memory that misbehaves as far as its contract allows.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { toBatch } from '../../dist/src/protocol/index.js';
import { evaluate } from '../naive/evaluate.js';
import { Facts } from '../naive/facts.js';
import { coreOf } from '../support/cores.js';
import { Copy, sorted } from '../support/copy.js';
import { folder, rowsOf } from '../support/databases.js';
import { checkpoint, withBitFlipped } from '../support/disk.js';
import { random, times } from '../support/random.js';
import { FakeService, timedOut } from '../support/service.js';

const RULES = '[(reach ?a ?b) [?a :to ?b]] [(reach ?a ?c) (reach ?a ?b) [?b :to ?c]]';
const REACH = '[:find ?a (count ?b) :where (reach ?a ?b)]';
const ALL = '[:find ?e :where [?e :n _]]';
const add = (e, n = 0) => [['add', e, ':n', n]];

/** A transaction as a remote client sends it. */
const send = (db, ops, id, { resent = false, attempt = 1 } = {}) =>
  coreOf(db).transact(toBatch(ops), { id, seconds: 600, resent, attempt });

async function replica(service, options, dir) {
  const db = await service.open(dir ?? (await folder()), options);
  onTestFinished(() => db.close());
  return db;
}

async function checkAgreement(seed) {
  const { below, chance, between } = random(seed);
  const [service, dir] = [new FakeService(), await folder()];
  const first = await replica(service);
  await first.registerRules(RULES);
  const turns = async (count) => count > 0 && nextTurn().then(() => turns(count - 1));
  const late = [];
  service.deliver = async (store) => {
    await turns(below(3));
    if (chance(0.15)) late.push(turns(below(60)).then(store));
    if (chance(0.02)) throw timedOut();
    return store();
  };
  const committed = new Map();
  const open = (name) => service.open(join(dir, name), { checkpointBytes: 1000 });
  const sender = async (name) => {
    let db = await open(name);
    for (let step = 0; step < 20; step++) {
      const ops = times(between(1, 12), () => [chance(0.4) ? 'add' : 'retract', below(6), ':to', below(6)]);
      if (chance(0.3))
        ops.push(['cas', below(2), ':turn', below(2) || null, 1], ['retract', below(2), ':turn']);
      for (let resent = false; ; resent = true) {
        const { tx, code } = await send(db, ops, `${name} ${step}`, { resent }).catch((error) => error);
        assert.ok(!committed.has(tx), 'no two transactions have one tx');
        if (tx) committed.set(tx, ops);
        if (code !== 'UNAVAILABLE') break;
        await db.close();
        db = await open(name);
      }
    }
    await db.close();
  };
  await first.close();
  await Promise.all(['a', 'b', 'c'].map(sender));
  await Promise.all(late);

  const facts = new Facts();
  const servers = await Promise.all(['a', 'b', 'new'].map(open));
  for (const db of servers)
    assert.equal((await db.stats()).tx, 1 + committed.size, 'only what was acknowledged commits');
  for (let tx = 2; tx <= 1 + committed.size; tx++) {
    assert.ok(facts.transact(committed.get(tx)));
    const { rows } = await servers[tx % 3].query(REACH, { asOf: tx });
    assert.deepEqual(sorted(rows), sorted(evaluate(facts, REACH, { rules: RULES })));
  }
  await Promise.all(servers.map((db) => db.close()));
  assert.deepEqual(service.warnings, []);
  return service.first;
}

test('among late copies, lost answers, restarts and trims, all servers have what was acknowledged', async () => {
  let trimmed = 0;
  for (let seed = 0; seed < Number(process.env.FACTFLOW_SEEDS ?? 4); seed++)
    trimmed += Number((await checkAgreement(seed)) > 1);
  expect(trimmed).toBeGreaterThan(0);
});

test('an original that arrives after its copy was refused is refused too, and a new try is not', async () => {
  const service = new FakeService();
  const [a, b] = [await replica(service), await replica(service)];
  const ops = [['cas', 1, ':n', 0, 1]];
  await expect(send(b, ops, 'x', { resent: true })).rejects.toMatchObject({ reason: 'CAS_MISMATCH' });
  await b.transact(add(1));
  await expect(send(a, ops, 'x')).rejects.toMatchObject({ reason: 'CAS_MISMATCH' });
  expect(await send(a, ops, 'x', { attempt: 2, resent: true })).toEqual({ tx: 2 });
});

test('a checkpoint in the middle of a large transaction holds its parts, until its sender is given up', async () => {
  const [service, dir] = [new FakeService(), await folder()];
  const [a, b] = [await replica(service), await replica(service, {}, dir)];
  const { deliver } = service;
  const sendInterrupted = async (entity, meanwhile) => {
    let [parts, resume] = [0];
    const held = new Promise((resolve) => (resume = resolve));
    service.deliver = async (store) => (++parts === 2 && (await held), store());
    const commit = a.transact(add(entity, 'x'.repeat(500)));
    await vi.waitUntil(() => parts > 2, { interval: 1 });
    service.deliver = deliver;
    const result = await meanwhile();
    resume();
    return [await commit, result];
  };
  const [commit, again] = await sendInterrupted(1, async () => {
    await b.transact(add(2));
    await b.close();
    return replica(service, {}, dir);
  });
  expect([commit, await rowsOf(again, ALL)]).toEqual([{ tx: 2 }, [[1], [2]]]);

  const { length } = service.messages;
  await sendInterrupted(3, () => {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 61_000 });
    onTestFinished(() => vi.useRealTimers());
    return again.transact(add(4));
  });
  expect(service.messages.length - length).toBe(2 * (length - 1) + 1);
  expect(await again.stats()).toMatchObject({ tx: 4, facts: 4 });
});

test('a commit that a caller has seen is found, although the leader has yet to hear of it', async () => {
  const service = new FakeService();
  const [a, b] = [await replica(service), await replica(service, { deaf: true })];
  const { cursor } = await Copy.of(a, ALL);
  service.staleEnd = 0;
  await a.transact(add(1));
  expect(await rowsOf(b, ALL)).toEqual([]);
  coreOf(b).expect(1);
  expect(await rowsOf(b, ALL)).toEqual([[1]]);
  await a.transact(add(2));
  expect((await b.query(ALL, { asOf: 2 })).rows).toHaveLength(2);
  expect((await b.subscribe(ALL, { after: cursor }).next()).value.added).toEqual([[1]]);
});

async function trimmedService() {
  const [service, dir, losses] = [new FakeService(4096), await folder(), []];
  const behind = await replica(service, { deaf: true, onLoss: ({ message }) => losses.push(message) }, dir);
  const busy = await replica(service, { checkpointBytes: 1 });
  for (let i = 0; i < 30; i++) await busy.transact(add(i)).then(() => checkpoint(busy));
  expect([service.first > 1, service.shelved.length]).toEqual([true, 2]);
  return { service, behind, losses, dir };
}

test('a server that the trim has overtaken says so, and starts again from the checkpoint store, or from the older checkpoint there', async () => {
  const { service, behind, losses, dir } = await trimmedService();
  await expect(behind.stats()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  expect(losses).toEqual([expect.stringMatching(/fallen behind/)]);
  await behind.close();
  expect(await (await replica(service, {}, dir)).stats()).toMatchObject({ tx: 30, facts: 30 });
  const damage = (shelved) => (shelved.data = withBitFlipped(shelved.data, 800));
  damage(service.shelved[1]);
  expect(await (await replica(service)).stats()).toMatchObject({ tx: 30, facts: 30 });
  damage(service.shelved[0]);
  await expect(replica(service)).rejects.toMatchObject({ code: 'DATA_LOSS' });
});

test('a log that has lost its end, or holds a damaged message, is not passed over', async () => {
  const [service, dir] = [new FakeService(), await folder()];
  const db = await replica(service, {}, dir);
  for (const e of [1, 2]) await db.transact(add(e));
  await db.close();
  service.messages.pop();
  await expect(replica(service, {}, dir)).rejects.toThrow('has lost message 2');
  await (await replica(service)).transact(add(3));
  await expect(replica(service, {}, dir)).rejects.toThrow('has lost message 2');
  service.messages[0] = withBitFlipped(service.messages[0], 300);
  await expect(replica(service)).rejects.toThrow(/message 1 .* fails its checksum/);
});

test.each([0, 1, 3])(
  'a running server refuses a log that has lost its end and grown by %i, also after a reload',
  async (grown) => {
    const [service, dir] = [new FakeService(), await folder()];
    const db = await replica(service, { deaf: true }, dir);
    for (const e of [1, 2]) await db.transact(add(e));
    service.messages.pop();
    service.disruptions++;
    const other = await replica(service);
    for (let e = 10; e < 10 + grown; e++) await other.transact(add(e));
    await expect(db.transact(add(3))).rejects.toThrow('has lost message 2');
    await db.close();
    await expect(replica(service, {}, dir)).rejects.toThrow('has lost message 2');
    expect((await other.stats()).facts).toBe(1 + grown);
  },
);
