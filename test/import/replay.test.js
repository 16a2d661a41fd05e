import { describe, expect, test } from 'vitest';
import { importFile } from '../../dist/src/import/importer.js';
import { SortedRows } from '../../dist/src/import/sending/external-sort.js';
import { Part } from '../../dist/src/import/rows.js';
import { FactflowError, keyword, uuid } from '../../dist/src/protocol/index.js';
import { workbench } from '../cli/run.js';
import { embedded, rowsOf } from '../support/databases.js';
import { times } from '../support/random.js';
import { file } from './import.js';

const csv = (...rows) => file('t.csv', ['id,at,n', ...rows].join('\n'));
const replay = (db, path, options) => importFile(path, { time: 'at', ...options }, db);
const COUNT = '[:find (count ?e) :where [?e :t/n]]';

/** Two stretches, newest first. */
const long = () => csv(...times(1100, (i) => `${i},${1099 - i},${i}`));

describe('times', () => {
  test.each([
    ['t.csv', 'at\n1969-12-31T23:59:59Z', -1000],
    ['t.csv', 'at\n1970-01-01 01:00:02+01:00', 2000],
    ['t.csv', 'at,x\n-5,1\n1970-01-01,1', 0],
    ['t.csv', 'at,x\n"1,000,000",1', 1e6],
    ['t.csv', 'at,due\n02/01/1970,13/01/1970', 86_400_000],
    ['t.jsonl', '{"at": 7}\n{"at": "9"}', 9],
    ['t.edn', '{:at #inst "1970-01-01T00:00:03Z"}', 3000],
  ])('of %s are read from %j', async (name, text, last) => {
    const { replayed } = await replay(await embedded(), file(name, text));
    expect(replayed.frontier).toBe(last + 1);
  });

  test.each([
    [45730, 'day numbers'],
    [20250314, 'YYYYMMDD'],
    [1741944600, 'seconds'],
  ])('such as %d are milliseconds, with a note on what else they could be', async (time, other) => {
    const { notes } = await replay(undefined, csv(`a,${time},1`));
    expect(notes.join()).toMatch(new RegExp(`read as milliseconds, but could be [^,]*${other}`));
  });

  test.each(['', 'NA', 'soon', '1.5', '1.500', '1.7E+12', '2025-02-30', '9000000000000000'])(
    'such as %j are named by line, and open no writer',
    async (time) => {
      const db = await embedded();
      const path = csv('a,1,1', `b,${time},2`);
      await expect(replay(db, path)).rejects.toThrow(/line 3: .*(no|not a) time/);
      expect((await db.stats()).frontier).toBeUndefined();
      expect((await replay(db, path, { skipBadRows: true })).replayed.committed).toBe(1);
    },
  );
});

test('a shuffled file gives the entities and the past of the sorted one', async () => {
  const rows = ['a,10,1', 'b,20,2', 'c,20,3', 'd,30,4'];
  const past = async (order) => {
    const db = await embedded();
    await db.defineAttributes([{ name: ':t/n', ttl: 15 }]);
    await replay(db, csv(...order.map((i) => rows[i])));
    const text = '[:find ?e ?n :where [?e :t/n ?n] :order-by ?n]';
    return Promise.all([10, 20, 30].map(async (through) => (await db.query(text, { through })).rows));
  };
  const sorted = await past([0, 1, 2, 3]);
  expect(sorted.map((result) => result.map(([, n]) => n).join())).toEqual(['1', '1,2,3', '2,3,4']);
  expect(await past([3, 1, 0, 2])).toEqual(sorted);
});

test('rows of one time apply in the order of the file', async () => {
  const db = await embedded();
  await replay(db, csv('a,5,2', 'a,5,3', 'a,1,1'), { id: 'id', replace: true });
  expect(await rowsOf(db, '[:find ?n :where ["a" :t/n ?n]]')).toEqual([[3]]);
});

test('rows that were sorted on disk keep their values, and their order within a time', async () => {
  const values = [
    keyword('a/b'),
    uuid('6f9619ff-8b86-d011-b42d-00c04fc964ff'),
    new Part('/x/1'),
    2n ** 60n,
    new Date(5),
  ];
  const rows = times(500, (line) => ({
    line,
    length: 2000,
    names: [],
    values,
    time: line < 200 ? line : (line * 7) % 31,
  }));
  const [sorted, merged] = [new SortedRows(100_000), []];
  await sorted.fill([rows]);
  for await (const group of sorted.rows()) merged.push(...group);
  await sorted.close();
  expect(merged).toStrictEqual(rows.toSorted((a, b) => a.time - b.time));
});

describe('a second import', () => {
  /** The write at one time fails, and those behind it in the pipeline do not. */
  const failingAt = (db, when) => ({
    async writer(...args) {
      const writer = await db.writer(...args);
      const write = writer.write.bind(writer);
      const refuse = () => Promise.reject(new FactflowError('RESOURCE_EXHAUSTED', 'no room'));
      return Object.assign(writer, {
        write: (time, ...rest) => (time === when ? refuse() : write(time, ...rest)),
      });
    },
  });

  test('goes on after a failure, which names the writer that it leaves open', async () => {
    const [db, path] = [await embedded(), long()];
    await expect(replay(failingAt(db, 1050), path)).rejects.toThrow(
      /no room\nAt least 1,000 rows committed, and 99 more .*\n.*factflow writers close import\/t$/,
    );
    expect(await db.listWriters()).toMatchObject([{ holding: true, frontier: 1000, waiting: 99 }]);
    expect((await replay(db, path)).replayed).toMatchObject({ repeated: 1000, committed: 100, waiting: 0 });
    expect([await rowsOf(db, COUNT), await db.listWriters()]).toEqual([[[1100]], []]);
    expect(await (await db.writer('import/t')).write(2000, [])).toEqual({ sequence: 1101 });
  });

  test('of a finished file commits nothing', async () => {
    const [db, path] = [await embedded(), csv('a,1,1', 'b,2,2')];
    await replay(db, path);
    const { tx } = await db.stats();
    expect((await replay(db, path)).replayed).toMatchObject({ repeated: 2, committed: 0 });
    expect(await db.stats()).toMatchObject({ tx, writers: 0 });
  });

  test('of other rows behind the frontier changes nothing, unless --since leaves them out', async () => {
    const db = await embedded();
    await replay(db, csv('a,10,1'));
    const path = csv('b,20,2', 'c,5,3');
    await expect(replay(db, path)).rejects.toThrow(
      /line 3: the time 5 .* is before the database's frontier, which is 11 .*\nNothing new was imported[^\n]*$/,
    );
    expect(await db.stats()).toMatchObject({ facts: 3, frontier: 11, writers: 0, waitingWrites: 0 });
    expect(await replay(db, path, { since: 11 })).toMatchObject({ rows: 1, replayed: { committed: 1 } });
  });
});

describe('the command', () => {
  test('names the lines of refused writes, and exits with 1', async () => {
    const { db, attempt } = await workbench();
    await db.defineAttributes([{ name: ':t/n', unique: true }]);
    const path = csv('b,2,1', 'a,1,1', 'c,3,2', 'd,3,1', 'e,4,4');
    const { status, stdout, stderr } = await attempt('import', path, '--id', 'id', '--time', 'at');
    expect([status, stdout.split('\n')[0]]).toEqual([1, 'replayed 5 rows: 2 committed, 3 refused']);
    expect(stderr).toMatch(
      /\nline 2: the server refused the row: .*\nlines 4, 5: the server refused these 2 rows/,
    );
  });

  test('says which rows wait, and for whom', async () => {
    const { db, run } = await workbench();
    await db.writer('west', { from: 0 });
    await db.writer('east');
    await run('writers', 'advance', 'west', '15');
    expect(await run('import', csv('a,10,1', 'b,20,2'), '--time', 'at', '--writer', 'east')).toMatch(
      /^replayed 2 rows: 1 committed, 1 waiting for "west"\nthe writer "east" is closed, and the frontier is 15 /,
    );
  });

  test('closes the writer of a file without rows', async () => {
    const { db, run } = await workbench();
    await db.writer('east');
    await run('import', csv(), '--time', 'at', '--writer', 'east');
    expect(await db.listWriters()).toEqual([]);
  });
});
