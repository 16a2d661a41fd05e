import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { restore } from '../../dist/src/admin/index.js';
import { embedded, folder, rowsOf, workOf } from '../support/databases.js';
import { checkpoint, FakeDisk } from '../support/disk.js';
import { times } from '../support/random.js';

const [MINUTE, HOUR] = [60_000, 3_600_000];
const ALL = '[:find ?e :where [?e :seen _]]';
const seen = (...entities) => entities.map((entity) => ['add', entity, ':seen', true]);

function setClock(now) {
  vi.useFakeTimers({ toFake: ['Date'], now });
  onTestFinished(() => vi.useRealTimers());
}

test('a sliding hour holds level memory through a day', async () => {
  const db = await embedded({ retention: 0 });
  await db.defineAttributes([{ name: ':login/user', ttl: HOUR }]);
  await db.createView('logins', '[:find ?user (count ?login) :where [?login :login/user ?user]]');
  const writer = await db.writer('logins');
  const peaks = times(24, () => 0);
  for (let minute = 0; minute < 24 * 60; minute++) {
    const login = (i) => [
      'add',
      `login ${1000 + minute}.${i}`,
      ':login/user',
      `user ${100 + (minute >> 4)}.${i % 5}`,
    ];
    void writer.write(minute * MINUTE, times(40, login));
    await writer.advance((minute + 1) * MINUTE);
    const { bytes, facts } = await db.stats();
    expect(facts).toBe(40 * Math.min(minute + 1, 60));
    peaks[Math.floor(minute / 60)] = Math.max(peaks[Math.floor(minute / 60)], bytes);
  }
  expect((await db.queryView('logins')).rows.reduce((sum, [, count]) => sum + count, 0)).toBe(2400);
  expect(Math.max(...peaks.slice(6))).toBeLessThan(1.05 * Math.max(...peaks.slice(0, 6)));
});

test('expiry costs what expires, and not what is stored', async () => {
  const costWith = async (stored) => {
    const db = await embedded();
    await db.defineAttributes([{ name: ':seen', ttl: 100 }]);
    await db.createView('count', '[:find (count ?e) :where [?e :seen _]]');
    const writer = await db.writer('w');
    await writer.write(0, seen(-1, -2, -3));
    await writer.write(50, seen(...times(stored, (i) => i)));
    await writer.advance(60);
    const work = await workOf(db, () => writer.advance(101));
    expect((await db.stats()).facts).toBe(stored);
    return work;
  };
  expect(await costWith(20_000)).toBe(await costWith(10));
});

test.each([false, true])(
  'a replay expires what the log says, and the clock the rest (checkpoint: %s)',
  async (saves) => {
    setClock(1e12);
    const disk = new FakeDisk();
    const db = await disk.open();
    await db.defineAttributes([{ name: ':seen', ttl: HOUR }]);
    await db.transact(seen(1, 2));
    vi.setSystemTime(1e12 + HOUR - 1);
    await db.transact(seen(2));
    if (saves) await checkpoint(db);
    expect(await rowsOf(db, ALL)).toEqual([[1], [2]]);
    vi.setSystemTime(1e12 + HOUR);
    const expired = await db.query(ALL);
    expect(expired).toMatchObject({ tx: 4, rows: [[2]] });
    const left = disk.afterPowerLoss();
    await db.close();
    for (const [now, expected] of [
      [1e12, expired],
      [1e12 + 2 * HOUR, { tx: 5, rows: [] }],
    ]) {
      vi.setSystemTime(now);
      const again = await left.afterPowerLoss().open();
      expect(await again.query(ALL)).toMatchObject(expected);
      await again.close();
    }
  },
);

test('while the log cannot be written, facts outlive their time with a warning, and reads go on', async () => {
  setClock(1e12);
  const disk = new FakeDisk();
  const db = await disk.open();
  await db.defineAttributes([{ name: ':seen', ttl: HOUR }]);
  await db.transact(seen(1));
  disk.beforeSync = (_, part) => (part === 'log' ? Promise.reject(new Error('no space')) : undefined);
  vi.setSystemTime(1e12 + HOUR);
  expect([await rowsOf(db, ALL), await rowsOf(db, ALL)]).toEqual([[[1]], [[1]]]);
  expect(disk.warnings).toEqual([expect.stringMatching(/outlive their ttl.*no space/)]);
  disk.beforeSync = () => {};
  vi.setSystemTime(1e12 + HOUR + 1000);
  expect(await rowsOf(db, ALL)).toEqual([]);
  await db.close();
});

test('a backup holds writers and what waits, and a restore to an earlier commit drops them', async () => {
  const db = await embedded();
  await db.defineAttributes([{ name: ':seen', ttl: HOUR }]);
  const writer = await db.writer('w');
  await writer.write(1, seen(1));
  const { tx } = await writer.advance(10);
  await writer.write(20, seen(2));
  await writer.write(40, seen(3));
  await writer.advance(30);
  const file = join(await folder(), 'db.backup');
  await writeFile(file, db.backup());
  for (const [options, frontier, rows] of [
    [{}, 30, [[2], [3]]],
    [{ tx }, 10, []],
  ]) {
    const dir = await folder();
    await restore(file, { dir, ...options });
    const copy = await embedded({ dir });
    expect(await copy.stats()).toMatchObject({ frontier, writers: Number(!options.tx) });
    await (await copy.writer('w')).advance(HOUR + 2);
    expect(await rowsOf(copy, ALL)).toEqual(rows);
  }
});

test('a fact that a restore brings back expires in event time, if only writers add to its attribute', async () => {
  setClock(1e12);
  const [db, dir] = [await embedded(), await folder()];
  await db.defineAttributes([{ name: ':seen', ttl: 1000 }]);
  const writer = await db.writer('w');
  await writer.write(10, seen(1));
  const { tx } = await writer.advance(100);
  await writer.advance(2000);
  await writeFile(join(dir, 'db.backup'), db.backup());
  await restore(join(dir, 'db.backup'), { dir, tx });
  vi.setSystemTime(1e12 + HOUR);
  const copy = await embedded({ dir });
  expect(await rowsOf(copy, ALL)).toEqual([[1]]);
  await (await copy.writer('w')).advance(1101);
  expect(await rowsOf(copy, ALL)).toEqual([]);
});
