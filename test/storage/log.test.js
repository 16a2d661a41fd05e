import { open as openFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { keyword, open, uuid } from 'factflow';
import { Level } from 'level';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { toBatch } from '../../dist/src/protocol/index.js';
import { coreOf } from '../support/cores.js';
import { Copy, sorted } from '../support/copy.js';
import { embedded, folder, rowsOf } from '../support/databases.js';
import { checkpoint, FakeDisk } from '../support/disk.js';
import { times } from '../support/random.js';

const EVERYTHING = '[:find ?e ?a ?v :where [?e ?a ?v]]';

afterEach(() => vi.restoreAllMocks());

const statsAfter = async (disk) => (await disk.afterPowerLoss().open()).stats();

test.each(['the log', 'a checkpoint'])('%s gives back facts, attributes, rules and ids', async (source) => {
  const disk = new FakeDisk();
  const values = [1, -1.5, 2n ** 62n, 'ü\0', true, false, keyword('k'), new Date(5), new Uint8Array([0, 1])];
  const first = await disk.open();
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
  if (source === 'a checkpoint') await first.close();

  const db = await disk.afterPowerLoss().open();
  const after = await db.query(EVERYTHING);
  expect([after.tx, sorted(after.rows)]).toEqual([before.tx, sorted(before.rows)]);
  expect(await rowsOf(db, '[:find ?e :where (named ?e)]')).toEqual([[1]]);
  await expect(db.query('[:find ?e :where (gone ?e)]')).rejects.toThrow(/unknown rule/);
  await expect(db.transact([['add', 3, ':name', 'b']])).rejects.toThrow(/unique/);
  expect(await db.transact(ops, { id: 'once' })).toEqual(commit);
  expect(await db.transact([])).toEqual({ tx: before.tx + 1 });
});

test('nothing is acknowledged, published or visible before it is synced', async () => {
  const disk = new FakeDisk();
  const db = await disk.open();
  const { subscription } = await Copy.of(db, EVERYTHING);
  let finishSync;
  disk.beforeSync = () => new Promise((resolve) => (finishSync = resolve));
  const seen = [];
  const calls = [db.transact([['add', 1, ':a', 1]]), subscription.next(), db.query(EVERYTHING)];
  calls.forEach((call) => call.then((result) => seen.push(result)));
  for (let turn = 0; turn < 10; turn++) await nextTurn();
  expect(seen).toEqual([]);
  expect(await statsAfter(disk)).toMatchObject({ tx: 0 });
  finishSync();
  await Promise.all(calls);
  expect(await statsAfter(disk)).toMatchObject({ tx: 1, facts: 1 });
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

test("on macOS, a write is acknowledged only after Node's sync, which flushes the drive's cache", async () => {
  const dir = await folder();
  const db = await embedded({ dir });
  const handle = await openFile(dir);
  await handle.close();
  const sync = vi.spyOn(Object.getPrototypeOf(handle), 'sync');
  const platform = vi.spyOn(process, 'platform', 'get').mockReturnValue('linux');
  await db.transact([['add', 1, ':v', 1]]);
  expect(sync).not.toHaveBeenCalled();
  platform.mockReturnValue('darwin');
  await db.transact([['add', 2, ':v', 2]]);
  expect(sync).toHaveBeenCalledTimes(1);
  sync.mockRejectedValueOnce(new Error('the drive did not flush'));
  await expect(db.transact([['add', 3, ':v', 3]])).rejects.toMatchObject({ reason: 'WRITE_FAILED' });
  await db.close();
  expect(await (await embedded({ dir })).stats()).toMatchObject({ facts: 2 });
});

test('transactions that wait together share one write', async () => {
  const disk = new FakeDisk();
  const db = await disk.open();
  const before = disk.writes.length;
  await Promise.all(times(1000, (i) => db.transact([['add', i, ':a', i]])));
  expect(disk.writes.length - before).toBe(1);
  expect(await statsAfter(disk)).toMatchObject({ tx: 1000, facts: 1000 });
});

describe('a write that fails', () => {
  const full = () => Promise.reject(new Error('No space left on device'));
  const refused = {
    code: 'UNAVAILABLE',
    reason: 'WRITE_FAILED',
    message: expect.stringMatching(/No space left/),
  };

  test.each(['beforeSync', 'afterSync'])('is refused for good, while reads go on (%s)', async (hook) => {
    const disk = new FakeDisk();
    const db = await disk.open();
    await db.transact([['add', 1, ':a', 1]]);
    disk[hook] = (_, part) => part !== 'end' && full();
    await expect(db.transact([['add', 2, ':a', 2]])).rejects.toMatchObject(refused);
    await expect(db.createView('all', EVERYTHING)).rejects.toMatchObject(refused);
    expect(await db.query('[:find ?e :where [?e :a]]')).toMatchObject({ tx: 1, rows: [[1]] });
    expect(await db.stats()).toMatchObject({ dataflows: 0, arrangedRows: 2 });
    expect(await statsAfter(disk)).toMatchObject({ tx: 1, facts: 1 });

    const restarted = disk.afterPowerLoss();
    disk[hook] = () => {};
    for (const [itsDisk, itsDb] of [
      [disk, db],
      [restarted, await restarted.open()],
    ]) {
      expect(await itsDb.transact([['add', 3, ':a', 3]])).toEqual({ tx: 2 });
      expect(await rowsOf(await itsDisk.afterPowerLoss().open(), '[:find ?e :where [?e :a]]')).toEqual([
        [1],
        [3],
      ]);
    }
  });

  test('does not refuse a transaction that has committed already', async () => {
    const disk = new FakeDisk();
    const db = await disk.open();
    const once = () => db.transact([['add', 1, ':a', 1]], { id: 'x' });
    await once();
    disk.beforeSync = (_, part) => part !== 'end' && full();
    expect(await Promise.all([db.transact([]).catch(({ reason }) => reason), once()])).toEqual([
      'WRITE_FAILED',
      { tx: 1 },
    ]);
  });

  test('says that its outcome is open if nothing at all can be written', async () => {
    const disk = new FakeDisk();
    const db = await disk.open();
    disk.beforeSync = full;
    const failure = await db.transact([['add', 1, ':a', 1]]).catch((error) => error);
    expect([failure.code, failure.reason]).toEqual(['UNAVAILABLE', undefined]);
    expect(failure.message).toMatch(/may still appear after a restart/);
  });
});

describe('a transaction id', () => {
  const HOUR = 3_600_000;
  const count = [['cas', 1, ':count', null, 1]];

  test('is remembered for 24 hours, by the clock of the log', async () => {
    const clock = vi.spyOn(Date, 'now').mockReturnValue(0);
    const disk = new FakeDisk();
    const db = await disk.open();
    const ops = [['add', 1, ':a', 1]];
    await db.transact(ops, { id: 'x' });
    await checkpoint(db);
    clock.mockReturnValue(24 * HOUR);
    expect(await db.transact(ops, { id: 'x' })).toEqual({ tx: 1 });
    await expect(db.transact([], { id: 'x' })).rejects.toThrow(
      /used by transaction 1, with other operations/,
    );
    clock.mockReturnValue(25 * HOUR);
    expect(await db.transact([], { id: 'x' })).toEqual({ tx: 2 });
    clock.mockReturnValue(1000 * HOUR);
    expect(await statsAfter(disk)).toMatchObject({ tx: 2 });
  });

  test('that was refused may be tried again, but a copy of the refused request is refused too', async () => {
    const disk = new FakeDisk();
    const first = await disk.open();
    await first.transact([['add', 1, ':count', 0]]);
    await expect(first.transact(count, { id: 'x' })).rejects.toMatchObject({ reason: 'CAS_MISMATCH' });
    await first.transact([['retractEntity', 1]]);
    await first.close();
    const db = await disk.open();
    const copy = coreOf(db).transact(toBatch(count), { id: 'x', seconds: 60, resent: true });
    await expect(copy).rejects.toMatchObject({
      reason: 'CAS_MISMATCH',
      message: expect.stringMatching(/found 0/),
    });
    expect(await db.transact(count, { id: 'x' })).toEqual({ tx: 3 });
  });
});

test('a second open of one folder is refused, and leaves the first one working', async () => {
  const dir = await folder();
  const db = await embedded({ dir });
  await expect(open({ dir: join(dir, '.') })).rejects.toMatchObject({ code: 'FAILED_PRECONDITION' });
  expect(await db.transact([])).toEqual({ tx: 1 });
});
