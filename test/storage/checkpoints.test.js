import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { afterEach, expect, test, vi } from 'vitest';
import {
  ENGINE_FOLDERS,
  ENGINE_PACKAGES,
  engineVersion,
} from '../../dist/src/database/durability/engine-version.js';
import { Engine } from '../../dist/src/dataflow/index.js';
import { sorted } from '../support/copy.js';
import { checkpoint, FakeDisk } from '../support/disk.js';
import { random, times } from '../support/random.js';

const REACH = '[(reach ?b) [0 :to ?b]] [(reach ?c) (reach ?b) [?b :to ?c]]';
const COUNT = '[:find (count ?b) :where (reach ?b)]';

afterEach(() => vi.restoreAllMocks());

async function withTree(disk, nodes, options) {
  const db = await disk.open({ checkpointBytes: Infinity });
  await db.registerRules(REACH);
  await db.transact(times(nodes, (i) => ['add', i >> 2, ':to', i + 1]));
  await db.createView('count', COUNT, options);
  return db;
}

test('a restart loads a view without any work, unless it asks to be evaluated', async () => {
  const workAfterRestart = async (options) => {
    const disk = new FakeDisk();
    await (await withTree(disk, 1000, options)).close();
    const db = await disk.open();
    const { work } = await db.stats();
    await db.transact([['retract', 0, ':to']]);
    expect((await db.queryView('count')).rows).toEqual([]);
    return work;
  };
  expect(await workAfterRestart()).toBe(0);
  expect(await workAfterRestart({ checkpoint: false })).toBeGreaterThan(1000);
});

test('checkpoints of scattered changes stay small, also after a restart and with merges', async () => {
  const [nodes, choices, disk] = [200_000, random(1), new FakeDisk()];
  const full = await checkpoint(await withTree(disk, nodes));
  const db = await disk.afterPowerLoss().open({ checkpointBytes: Infinity });
  const parents = new Map();
  const sizes = [];
  for (let round = 0, written = 0; round < 40; round++) {
    const moved = new Set(times(nodes / 400, () => choices.between(nodes / 4 + 1, nodes)));
    await db.transact(
      [...moved].flatMap((node) => [
        ['retract', parents.get(node) ?? (node - 1) >> 2, ':to', node],
        ['add', parents.set(node, choices.below(nodes / 4)).get(node), ':to', node],
      ]),
    );
    sizes.push(-written + (written = await checkpoint(db)));
  }
  expect(sizes[0]).toBeLessThan(full / 100);
  expect(sizes.reduce((sum, size) => sum + size) / sizes.length).toBeLessThan(full / 50);
  expect((await db.queryView('count')).rows).toEqual([[nodes]]);
});

test('large arrays come back whole from their batches, as they grow, churn and shrink', async () => {
  const choices = random(2);
  const query = '[:find ?g (sum ?x) (min ?x) (count-distinct ?s) :where [?e :g ?g] [?e :x ?x] [?e :s ?s]]';
  let disk = new FakeDisk();
  let db = await disk.open();
  await db.defineAttributes([':g', ':x', ':s'].map((name) => ({ name, cardinality: 'one' })));
  await db.createView('groups', query);
  await db.createView('sums', '[:find ?e (variance ?x) :where [?e :x ?x]]');
  const entity = (id) => ({
    ':db/id': id,
    ':g': choices.below(500),
    ':x': choices.below(1e6) / 7,
    ':s': `s${choices.below(1e9)}`,
  });
  for (const ops of [
    times(70_000, entity),
    ...times(5, () => times(300, () => entity(choices.below(75_000)))),
    times(74_000, (id) => ['retractEntity', id]),
    times(3000, entity),
  ]) {
    await db.transact(ops);
    await checkpoint(db);
    if (ops.length === 300 && choices.chance(0.7)) continue;
    const before = await db.stats();
    db = await (disk = disk.afterPowerLoss()).open();
    expect(await db.stats()).toMatchObject({
      facts: before.facts,
      arrangedRows: before.arrangedRows,
      work: 0,
    });
  }
  // Other text with one more clause shares no node with the view.
  const fresh = await db.query(query.replace(':where', ':where [(= ?x ?x)] [?e :s]'));
  expect(sorted((await db.queryView('groups')).rows)).toEqual(sorted(fresh.rows));
  await db.transact(times(75_000, (id) => ['retractEntity', id]));
  expect(await db.stats()).toMatchObject({ arrangedRows: 0 });
});

test('commits go on while a checkpoint is written, and a second one waits', async () => {
  const disk = new FakeDisk();
  const db = await disk.open({ checkpointBytes: 1 });
  let finish;
  const stalled = new Promise((resolve) => (finish = resolve));
  disk.beforeSync = (_, part) => part === 'checkpoints' && stalled;
  for (let i = 0; i < 20; i++) await db.transact([['add', i, ':a', 'x']]);
  expect(disk.writes.filter((part) => part === 'checkpoints')).toHaveLength(1);
  finish();
  while (disk.keys('checkpoints', 'manifest/').length === 0) await nextTurn();
  const saved = disk.afterPowerLoss();
  for (const key of saved.keys('log', 'log/').slice(1)) saved.synced.log.delete(key);
  expect(await (await saved.open()).stats(), 'it holds the boundary at which it began').toMatchObject({
    tx: 1,
    facts: 1,
    work: 0,
  });
});

test('a checkpoint that fails is reported, and the next holds its changes too', async () => {
  const disk = new FakeDisk();
  const db = await withTree(disk, 100);
  await checkpoint(db);
  disk.beforeSync = (_, part) =>
    part === 'checkpoints' && Promise.reject(new Error('No space left on device'));
  await db.transact([['add', 7, ':to', 'lost?']]);
  await checkpoint(db);
  expect(disk.warnings).toEqual([expect.stringMatching(/will be tried again: No space left/)]);
  disk.beforeSync = () => {};
  await db.transact([['add', 8, ':to', 'later']]);
  await db.close();
  const again = await disk.open();
  expect(await again.stats()).toMatchObject({ facts: 102, work: 0 });
  expect((await again.queryView('count', { asOf: 4 })).rows).toEqual([[101]]);
});

test('a view that was set aside stays so after a restart', async () => {
  const disk = new FakeDisk();
  const db = await disk.open({ limits: { resultRows: 1 } });
  await db.createView('all', '[:find ?e :where [?e :a]]');
  await db.transact(times(2, (i) => ['add', i, ':a', 1]));
  await db.close();
  await expect((await disk.open()).queryView('all')).rejects.toThrow(/set aside/);
});

test.each([
  ['its age', { retention: 30_000 }],
  ['its size', { retentionBytes: 500_000 }],
])(
  'under churn with ever new strings, memory and disk level off, with history bounded by %s',
  async (_, tuning) => {
    const clock = vi.spyOn(Date, 'now');
    const disk = new FakeDisk();
    const db = await disk.open({ ...tuning, checkpointBytes: 100_000 });
    await db.defineAttributes([{ name: ':text', cardinality: 'one' }]);
    await db.createView('upper', '[:find ?e ?u :where [?e :text ?t] [(upper-case ?t) ?u]]');
    const samples = [];
    for (let round = 1000; round < 1400; round++) {
      clock.mockReturnValue(round * 1000);
      await db.transact(
        times(300, (e) => ['add', (e + 300 * round) % 1000, ':text', `text ${round} ${e + 100}`]),
      );
      const { bytes, historyBytes } = await db.stats();
      samples.push({ bytes, historyBytes, disk: disk.bytes, keys: disk.keys('checkpoints').length });
    }
    for (const measure of Object.keys(samples[0])) {
      const most = (from, to) => Math.max(...samples.slice(from, to).map((sample) => sample[measure]));
      expect(most(200, 400), measure).toBeLessThan(1.2 * most(0, 100));
    }
  },
);

test('transaction ids that have expired leave the checkpoints', async () => {
  const clock = vi.spyOn(Date, 'now');
  const disk = new FakeDisk();
  const db = await disk.open({ retention: 0 });
  const sizes = [];
  for (let day = 0; day < 120; day += 2) {
    clock.mockReturnValue(day * 86_400_000);
    await Promise.all(times(1000, (i) => db.transact([], { id: `${day} ${i}` })));
    await checkpoint(db);
    sizes.push(disk.bytes);
  }
  expect(Math.max(...sizes.slice(30))).toBeLessThan(1.2 * Math.max(...sizes.slice(0, 30)));
});

test.each([
  ['a long', 1000, true],
  ['a short', 0, false],
])(
  'only a long evaluation of a view is in a checkpoint by the time it is answered: %s one',
  async (_, milliseconds, isLoaded) => {
    const disk = new FakeDisk();
    let now = Date.now();
    vi.spyOn(Date, 'now').mockImplementation(() => now);
    const db = await disk.open({ checkpointBytes: Infinity });
    await db.registerRules(REACH);
    await db.transact(times(1000, (i) => ['add', i >> 2, ':to', i + 1]));
    const { start } = Engine.prototype;
    vi.spyOn(Engine.prototype, 'start').mockImplementationOnce(function (...args) {
      now += milliseconds;
      return start.apply(this, args);
    });
    await db.createView('count', COUNT);
    const after = await disk.afterPowerLoss().open();
    expect((await after.stats()).work === 0).toBe(isLoaded);
    expect((await after.queryView('count')).rows).toEqual([[1000]]);
  },
);

test('the hash that makes saved views stale covers every folder and package that the engine imports', () => {
  const imported = new Set();
  for (const folder of ENGINE_FOLDERS) {
    const files = readdirSync(`src/${folder}`, { recursive: true }).filter((file) =>
      /^(?!wire).*\.ts$/.test(file),
    );
    for (const file of files.map((name) => `src/${folder}/${name}`))
      for (const [, from] of readFileSync(file, 'utf8').matchAll(/ from '([^']+)';$/gm))
        if (!from.startsWith('node:'))
          imported.add(from.startsWith('.') ? join(file, '..', from).split(sep)[1] : from);
  }
  expect([...imported].sort()).toEqual([...ENGINE_FOLDERS, ...ENGINE_PACKAGES].sort());
  expect(engineVersion()).toMatch(/^[0-9a-f]{64}$/);
});
