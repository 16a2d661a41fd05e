import { readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { keyword, open, uuid } from 'factflow';
import { Level } from 'level';
import { describe, expect, test, vi } from 'vitest';
import { DEFAULT_LIMITS, EmbeddedDatabase } from '../../dist/src/database/index.js';
import { openStoreLog } from '../../dist/src/storage/index.js';
import { Copy, sorted } from '../support/copy.js';
import { embedded, folder, rowsOf } from '../support/databases.js';
import { times } from '../support/random.js';

const EVERYTHING = '[:find ?e ?a ?v :where [?e ?a ?v]]';

/** A store that keeps a write only once `sync` lets it, as a disk does across a loss of power. */
class FakeStore {
  name = 'the fake';
  synced = new Map();
  writes = 0;
  sync = async () => {};

  get = async (key) => this.synced.get(key);
  close = async () => {};

  async *entries(prefix) {
    yield* [...this.synced].filter(([key]) => key.startsWith(prefix));
  }

  async write(entries) {
    this.writes++;
    await this.sync();
    for (const [key, value] of entries) this.synced.set(key, value);
  }

  async open() {
    return EmbeddedDatabase.open(await openStoreLog(this), DEFAULT_LIMITS);
  }
}

test('a restart recovers facts, attributes, rules and ids, and refuses again what was refused', async () => {
  const dir = await folder();
  const values = [1, -1.5, 2n ** 62n, 'ü\0', true, false, keyword('k'), new Date(5), new Uint8Array([0, 1])];
  const first = await open({ dir });
  await first.defineAttributes([{ name: ':name', cardinality: 'one', unique: true }]);
  await first.registerRules('[(named ?e) [?e :alias]] [(gone ?e) [?e :x]]');
  await first.registerRules('[(named ?e) [?e :name]]', { replace: true });
  await first.dropRules(['gone']);
  const ops = [
    { ':db/id': uuid('6f9619ff-8b86-d011-b42d-00c04fc964ff'), ':v': values },
    ['cas', 1, ':name', null, 'a'],
  ];
  const commit = await first.transact(ops, { id: 'once' });
  await expect(
    first.transact([
      ['add', 2, ':x', 1],
      ['add', 2, ':name', 'a'],
    ]),
  ).rejects.toThrow(/unique/);
  await first.transact([['add', 1, ':name', 'b']]);
  const before = await first.query(EVERYTHING);
  await first.close();

  const db = await embedded({ dir });
  const after = await db.query(EVERYTHING);
  expect([after.tx, sorted(after.rows)]).toEqual([before.tx, sorted(before.rows)]);
  expect(await rowsOf(db, '[:find ?e :where (named ?e)]')).toEqual([[1]]);
  await expect(db.query('[:find ?e :where (gone ?e)]')).rejects.toThrow(/unknown rule/);
  await expect(db.transact([['add', 3, ':name', 'b']])).rejects.toThrow(/unique/);
  expect(await db.transact(ops, { id: 'once' })).toEqual(commit);
  expect(await db.transact([])).toEqual({ tx: before.tx + 1 });
});

test('nothing is acknowledged, published or visible before it is synced', async () => {
  const store = new FakeStore();
  const db = await store.open();
  const { subscription } = await Copy.of(db, EVERYTHING);
  let finishSync;
  store.sync = () => new Promise((resolve) => (finishSync = resolve));
  const seen = [];
  const calls = [db.transact([['add', 1, ':a', 1]]), subscription.next(), db.query(EVERYTHING)];
  calls.forEach((call) => call.then((result) => seen.push(result)));
  for (let turn = 0; turn < 10; turn++) await nextTurn();
  expect(seen).toEqual([]);
  expect(await (await store.open()).stats()).toMatchObject({ tx: 0 });
  finishSync();
  await Promise.all(calls);
  expect(await (await store.open()).stats()).toMatchObject({ tx: 1, facts: 1 });
});

test('LevelDB is asked to sync every write', async () => {
  const db = await embedded({ dir: await folder() });
  const other = new Level(await folder());
  await other.open();
  const write = vi.spyOn(Object.getPrototypeOf(other.batch()), '_write');
  await db.transact([['add', 1, ':a', 1]]);
  expect(write.mock.calls).toEqual([[expect.objectContaining({ sync: true })]]);
  write.mockRestore();
  await other.close();
});

test('transactions that wait together share one write', async () => {
  const store = new FakeStore();
  const db = await store.open();
  const before = store.writes;
  await Promise.all(times(1000, (i) => db.transact([['add', i, ':a', i]])));
  expect(store.writes - before).toBe(1);
  expect(await (await store.open()).stats()).toMatchObject({ tx: 1000, facts: 1000 });
});

test('a failed write refuses its transaction and later ones, while reads go on', async () => {
  const store = new FakeStore();
  const db = await store.open();
  await db.transact([['add', 1, ':a', 1]]);
  store.sync = () => Promise.reject(new Error('No space left on device'));
  const failure = { code: 'UNAVAILABLE', message: expect.stringMatching(/No space left/) };
  await expect(db.transact([['add', 2, ':a', 2]])).rejects.toMatchObject(failure);
  store.sync = async () => {};
  await expect(db.registerRules('[(p ?e) [?e :a]]')).rejects.toMatchObject(failure);
  expect(await db.query('[:find ?e :where [?e :a]]')).toMatchObject({ tx: 1, rows: [[1]] });
  expect(await (await store.open()).stats()).toMatchObject({ tx: 1, facts: 1 });
});

describe('damage is named, and never gives a wrong answer', () => {
  const SECOND = 'log/000000000002';
  const loss = (message) => ({ code: 'DATA_LOSS', message: expect.stringMatching(message) });

  async function written() {
    const store = new FakeStore();
    const db = await store.open();
    for (const i of [1, 2, 3]) await db.transact([['add', i, ':a', 'value']]);
    return store;
  }

  test('any flipped bit in a record', async () => {
    const store = await written();
    const record = store.synced.get(SECOND);
    for (let bit = 0; bit < 8 * record.length; bit++) {
      store.synced.set(SECOND, Uint8Array.from(record).with(bit >> 3, record[bit >> 3] ^ (1 << (bit & 7))));
      await expect(store.open()).rejects.toMatchObject(loss(/record 2 fails its checksum/));
    }
  });

  test.each([
    ['a missing record', (entries) => entries.delete(SECOND), loss(/record 2 is missing/)],
    [
      'a record in the wrong place',
      (entries) => entries.set(SECOND, entries.get('log/000000000001')),
      loss(/record 2/),
    ],
    ['a missing version', (entries) => entries.delete('format'), loss(/format version is missing/)],
    [
      'a later format',
      (entries) => entries.set('format', Buffer.from('99')),
      { message: expect.stringMatching(/has format 99/) },
    ],
  ])('%s', async (_, damage, error) => {
    const store = await written();
    damage(store.synced);
    await expect(store.open()).rejects.toMatchObject(error);
  });

  test('a missing CURRENT file, which LevelDB would take for an empty store', async () => {
    const dir = await folder();
    const db = await open({ dir });
    await db.transact([['add', 1, ':a', 1]]);
    await db.close();
    const store = join(dir, 'databases', 'default');
    await rm(join(store, 'CURRENT'));
    const files = await readdir(store);
    await expect(open({ dir })).rejects.toMatchObject(loss(/CURRENT file is missing/));
    expect(await readdir(store)).toEqual(files);
  });
});

test('a second open of one folder is refused, and leaves the first one working', async () => {
  const dir = await folder();
  const db = await embedded({ dir });
  await expect(open({ dir: join(dir, '.') })).rejects.toMatchObject({ code: 'FAILED_PRECONDITION' });
  expect(await db.transact([])).toEqual({ tx: 1 });
});
