import { cp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { open } from 'factflow';
import { Level } from 'level';
import protobuf from 'protobufjs';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { check } from '../../dist/src/admin/index.js';
import { LevelStore } from '../../dist/src/storage/level-store.js';
import { factflow } from '../support/cli.js';
import { embedded, folder } from '../support/databases.js';
import { checkpoint, FakeDisk, withBitFlipped } from '../support/disk.js';
import { define, DEFINING, Expected, transaction, viewsOf } from '../support/graph.js';
import { random, times } from '../support/random.js';

const STEPS = 16;
const expected = new Expected();
const loss = (message) => ({ code: 'DATA_LOSS', message: expect.stringMatching(message) });

const FILTER_KEY = 'filter.leveldb.BuiltinBloomFilter2';

function varintsAt(bytes, at, count) {
  const reader = protobuf.Reader.create(bytes.subarray(at));
  return times(count, () => reader.uint32());
}

afterEach(() => vi.restoreAllMocks());

/** Three checkpoints, of which two are kept, and four records after the last. */
async function fill(db) {
  await define(db);
  for (let step = 0; step < STEPS; step++) {
    if (step > 0 && step % 4 === 0) await checkpoint(db);
    await db.transact(transaction(step));
  }
}

async function expectWhole(db) {
  expect((await db.stats()).tx).toBe(DEFINING + STEPS);
  expect(await viewsOf(db)).toEqual(expected.after(STEPS));
}

describe('in what factflow stores', () => {
  const original = new FakeDisk();
  beforeAll(async () => fill(await original.open()));

  function damaged(part, key, change) {
    const disk = original.afterKill();
    const changed = change(disk.synced[part].get(key));
    if (changed) disk.synced[part].set(key, changed);
    else disk.synced[part].delete(key);
    return disk;
  }
  const flipping = (bytes) => withBitFlipped(bytes, random(bytes.length).below(8 * bytes.length));
  const FAULTS = [
    ['a flipped bit', flipping],
    ['its absence', () => undefined],
  ];

  test('two generations are kept, and the log from the older one on', () => {
    expect(original.keys('checkpoints', 'manifest/')).toEqual([
      'manifest/000000000002',
      'manifest/000000000003',
    ]);
    expect(original.keys('log', 'log/')).toHaveLength(8);
  });

  test('any flipped bit in a record that is needed is named', async () => {
    const key = original.keys('log', 'log/').at(-2);
    for (let bit = 0; bit < 8 * original.synced.log.get(key).length; bit += 29) {
      const disk = damaged('log', key, (record) => withBitFlipped(record, bit));
      await expect(disk.open()).rejects.toMatchObject(loss(/record 19 fails its checksum/));
    }
  });

  test.each([
    ['a missing record', 'log/000000000012', () => undefined, loss(/record 18 is missing/)],
    [
      'a missing last record',
      'log/000000000014',
      () => undefined,
      loss(/ends at record 19, but 20 were acknowledged/),
    ],
    [
      'a record in the wrong place',
      'log/000000000012',
      () => original.synced.log.get('log/000000000011'),
      loss(/record 18/),
    ],
    ['a missing version', 'format', () => undefined, loss(/format version is missing/)],
    [
      'a later format',
      'format',
      () => Buffer.from('99'),
      { message: expect.stringMatching(/has format 99/) },
    ],
    ['a damaged head', 'head', flipping, loss(/head fails its checksum/)],
  ])('%s is named', async (_, key, change, error) => {
    await expect(damaged('log', key, change).open()).rejects.toMatchObject(error);
  });

  test.each(FAULTS)('a record that the newest checkpoint covers is not missed: %s', async (_, change) => {
    await expectWhole(await damaged('log', original.keys('log', 'log/')[1], change).open());
  });

  test.each(FAULTS)(
    'either manifest stands in for the other, and a new one follows: %s',
    async (_, change) => {
      for (const key of original.keys('checkpoints', 'manifest/')) {
        const disk = damaged('checkpoints', key, change);
        const db = await disk.open();
        await expectWhole(db);
        await db.close();
        disk.warnings = [];
        await expectWhole(await disk.open());
        expect(disk.warnings).toEqual([]);
      }
    },
  );

  test.each(FAULTS)('every block is recovered from, or named: %s', async (_, change) => {
    const outcomes = new Set();
    for (const key of original.keys('checkpoints', 'block/')) {
      const disk = damaged('checkpoints', key, change);
      try {
        const db = await disk.open();
        await expectWhole(db);
        outcomes.add(/older checkpoint|rebuilt from facts/.exec(disk.warnings[0])?.[0]);
        expect(await viewsOf(db, { asOf: DEFINING })).toEqual(expected.after(0));
      } catch (error) {
        expect(error).toMatchObject(
          loss(new RegExp(`block ${parseInt(key.slice(6), 16)} (is missing|fails its checksum)`)),
        );
        outcomes.add('named');
      }
    }
    expect([...outcomes]).toEqual(
      expect.arrayContaining(['older checkpoint', 'rebuilt from facts', 'named']),
    );
  });

  test.each([
    ['log', /log is empty, but 20 records were acknowledged/],
    ['checkpoints', /up to 12 were trimmed, and no checkpoint holds them/],
  ])('an emptied store of %s is not taken for a new database', async (part, message) => {
    const disk = original.afterKill();
    disk.synced[part].clear();
    await expect(disk.open()).rejects.toMatchObject(loss(message));
  });

  test('an end mark that cannot be read is reported', async () => {
    const disk = original.afterKill();
    disk.synced.end = undefined;
    await expectWhole(await disk.open());
    expect(disk.warnings).toEqual([expect.stringMatching(/END file is missing or unreadable/)]);
  });

  test("another database's checkpoints are not loaded", async () => {
    const other = new FakeDisk();
    await fill(await other.open());
    other.synced.checkpoints = new Map(original.synced.checkpoints);
    await expect(other.afterKill().open()).rejects.toMatchObject(loss(/is of another log/));
  });
});

describe("in LevelDB's files", () => {
  /** A copy of the folder of a database that is still open, as a kill would leave it. */
  async function killed() {
    const [live, dir] = [await folder(), await folder()];
    await fill(await embedded({ dir: live }));
    await cp(live, dir, { recursive: true });
    return dir;
  }

  async function filesIn(dir) {
    const entries = await readdir(dir, { recursive: true, withFileTypes: true });
    const files = entries.filter((entry) => entry.isFile() && !/^(LOCK|LOG)/.test(entry.name));
    return files.map(({ parentPath, name }) => join(parentPath, name).slice(dir.length));
  }

  test('a flipped bit or a missing file never gives a wrong answer or an emptied store', async () => {
    vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const choices = random(Number(process.env.FACTFLOW_SEEDS ?? 1));
    const source = await killed();
    const outcomes = new Set();
    for (const file of await filesIn(source)) {
      const bytes = await readFile(join(source, file));
      for (let trial = 0; trial < (bytes.length > 0 ? 8 : 1); trial++) {
        const dir = await folder();
        await cp(source, dir, { recursive: true });
        if (trial === 0) await rm(join(dir, file));
        else await writeFile(join(dir, file), withBitFlipped(bytes, choices.below(8 * bytes.length)));
        const db = await open({ dir }).catch(
          (error) => void outcomes.add(error.code === 'DATA_LOSS' ? error.code : error.message),
        );
        if (!db) continue;
        await expectWhole(db).finally(() => db.close());
        outcomes.add('recovered');
      }
    }
    expect([...outcomes].sort()).toEqual(['DATA_LOSS', 'recovered']);
  });

  test.each(['log', 'checkpoints'])(
    'a missing CURRENT file of the %s is named, and nothing is deleted',
    async (part) => {
      const dir = await killed();
      const store = join(dir, 'databases', 'default', part);
      await rm(join(store, 'CURRENT'));
      const files = await readdir(store);
      await expect(open({ dir })).rejects.toMatchObject(loss(/CURRENT file is missing/));
      expect(await readdir(store)).toEqual(files);
    },
  );

  test('check finds damage that opening would pass over', async () => {
    const dir = await killed();
    await (await open({ dir, database: 'Other.one' })).close();
    expect(factflow('check', '--dir', dir)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(
        /^Other.one: ok.*\ndefault: ok \(8 log records, 2 checkpoints, \d+ blocks\)\n$/,
      ),
    });
    const level = new Level(join(dir, 'databases', 'default', 'checkpoints'), { valueEncoding: 'view' });
    const key = 'manifest/000000000002';
    await level.put(key, withBitFlipped(await level.get(key), 99));
    await level.close();
    expect(factflow('check', '--dir', dir)).toMatchObject({
      status: 1,
      stdout: expect.stringMatching(/default: damaged\n.*manifest of checkpoint 2 fails its checksum/),
    });
  });

  test('a flipped bit in a table of checkpoints is recovered from, and reported', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const dir = await killed();
    const store = join(dir, 'databases', 'default', 'checkpoints');
    const level = new Level(store, { valueEncoding: 'view' });
    await level.put('unused/1', Buffer.alloc(8000));
    await level.put('unused/2', Buffer.from('a value to find'));
    await level.compactRange('a', 'z');
    await level.close();
    const [table] = (await readdir(store)).filter((file) => file.endsWith('.ldb'));
    const bytes = await readFile(join(store, table));
    await writeFile(join(store, table), withBitFlipped(bytes, 8 * bytes.indexOf('a value to find')));
    await expectWhole(await embedded({ dir }));
    expect(warn.mock.calls[0][0]).toContain(`a table failed its checksum, and is kept as ${table}.damaged`);
  });

  /** The log's store with all its entries in one table, and where that table's last parts start. */
  async function oneTable() {
    const dir = await folder();
    const db = await open({ dir });
    await db.transact([['add', 1, ':v', 1]]).finally(() => db.close());
    const store = join(dir, 'databases', 'default', 'log');
    const level = new Level(store, { valueEncoding: 'view' });
    await level.compactRange('a', 'z');
    const entries = await level.iterator().all();
    await level.close();
    const [table] = (await readdir(store)).filter((file) => file.endsWith('.ldb'));
    const bytes = await readFile(join(store, table));
    const footer = bytes.length - 48;
    const [metaindex, , index] = varintsAt(bytes, footer, 3);
    const [filter] = varintsAt(bytes, bytes.indexOf(FILTER_KEY, metaindex) + FILTER_KEY.length, 1);
    return { store, entries, table, bytes, filter, index, footer };
  }

  /** Opens a copy of that store twice with one bit of its table flipped, and gives what the second start finds. */
  async function afterFlip({ store, entries, table, bytes }, bit) {
    const [dir, flipped] = [await folder(), Buffer.from(withBitFlipped(bytes, bit))];
    await cp(store, dir, { recursive: true });
    await writeFile(join(dir, table), flipped);
    await (await LevelStore.open('it', dir)).close();
    const opened = await LevelStore.open('it', dir);
    const values = await Promise.all(entries.map(([key]) => opened.get(key))).finally(() => opened.close());
    expect(opened.damage).toEqual([expect.stringContaining(`${table}.damaged`)]);
    expect(await readFile(join(dir, `${table}.damaged`)), 'the copy is as it was found').toEqual(flipped);
    return values;
  }

  test("a flipped bit in a table's Bloom filter, its metaindex or the pointer to that hides no key", async () => {
    const original = await oneTable();
    const { entries, filter, index, footer } = original;
    const bits = [8 * footer, 8 * footer + 6];
    for (let bit = 8 * filter; bit < 8 * index; bit += 19) bits.push(bit);
    expect(entries.length).toBeGreaterThan(2);
    for (const bit of bits)
      expect(await afterFlip(original, bit), `bit ${bit}`).toEqual(entries.map(([, value]) => value));
  });

  test("a flipped bit in a table's index empties the table, once", async () => {
    const original = await oneTable();
    expect(await afterFlip(original, 8 * original.index)).toEqual(original.entries.map(() => undefined));
  });

  test('check refuses a folder that is in use, or holds no database', async () => {
    const dir = await folder();
    const first = () => check(dir)[Symbol.asyncIterator]().next();
    await expect(first()).rejects.toThrow(/holds no database/);
    await embedded({ dir });
    await expect(first()).rejects.toThrow(/in use/);
  });
});
