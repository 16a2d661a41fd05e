// The store and the backup in `format-1` were written by the first release, and must never be written anew.
// The store was copied while it was open: it has two checkpoints, a trimmed log, and records after the last checkpoint.
// `shared` has a cluster's messages, one to a line in Base64, and a checkpoint of the first 11.
import { cp, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { keyword, uuid } from 'factflow';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { restore } from '../../dist/src/admin/index.js';
import { sorted } from '../support/copy.js';
import { embedded, folder, rowsOf } from '../support/databases.js';
import { FakeService } from '../support/service.js';

const FIXTURE = fileURLToPath(new URL('format-1', import.meta.url));
const WRITTEN = Date.UTC(2026, 0, 1);
const CURSOR = 'cd6795c8cef74fa4-da84fe0c23cfaf65-5';
const VALUES = [
  ...[1, -1.5, 2 ** 40, 2n ** 62n, 'text', 'ü\0\u{1f600}', true, false, keyword('a/b'), new Date(5)],
  ...[uuid('6f9619ff-8b86-d011-b42d-00c04fc964ff'), new Uint8Array([0, 255])],
];

afterEach(() => vi.restoreAllMocks());

async function opened(fill) {
  vi.spyOn(Date, 'now').mockReturnValue(WRITTEN + 60_000);
  const dir = await folder();
  await fill(dir);
  return embedded({ dir });
}

const store = (dir) => cp(join(FIXTURE, 'data'), dir, { recursive: true });
const backup = (dir) => restore(join(FIXTURE, 'default.backup'), { dir });

test.each([
  ['store', store],
  ['backup', backup],
])('a %s in format 1 opens whole', async (_, fill) => {
  const db = await opened(fill);
  expect(await db.stats()).toMatchObject({ tx: 17, facts: 2 * VALUES.length + 6 });
  for (const entity of ['saved', 'logged']) {
    const { rows } = await db.query('[:find ?v :in $ ?e :where [?e :value ?v]]', { args: [entity] });
    expect(sorted(rows)).toEqual(sorted(VALUES.map((value) => [value])));
  }
  expect((await db.listViews()).map(({ name, checkpoint }) => [name, checkpoint])).toEqual([
    ['above', true],
    ['named', true],
    ['pay', false],
  ]);
  const above = async (asOf) =>
    (await db.queryView('above', { asOf })).rows.map((row) => row.join('<')).sort();
  expect(await above()).toEqual(['1<2', '1<4', '2<4']);
  expect(await above(5)).toEqual(['1<2', '1<3', '2<3']);
  expect((await db.queryView('named', { args: ['ana'] })).rows).toEqual([[1]]);
  expect((await db.queryView('pay')).rows).toEqual([[30.5]]);
  expect(await db.query('[:find ?e :where (dropped ?e)]', { asOf: 5 })).toMatchObject({ rows: [[1]] });
  await expect(db.query('[:find ?e :where (dropped ?e)]')).rejects.toThrow(/unknown rule/);

  expect(await db.transact([['add', 1, ':pay', 10]], { id: 'saved' })).toEqual({ tx: 7 });
  expect(await db.transact([['cas', 2, ':pay', null, 20.5]], { id: 'logged' })).toEqual({ tx: 11 });
  await expect(db.transact([['add', 9, ':name', 'ana']])).rejects.toMatchObject({ reason: 'NOT_UNIQUE' });
  await expect(db.transact([['add', 9, ':pay', 'much']])).rejects.toThrow(/type number/);
  await db.transact([['retractEntity', 2]]);
  expect(await above()).toEqual([]);
  expect(await rowsOf(db, '[:find ?e :where [?e :boss]]')).toEqual([]);
});

test('a cursor in format 1 resumes', async () => {
  const db = await opened(store);
  const { value } = await db.subscribeView('above', { after: CURSOR }).next();
  expect([value.tx, sorted(value.added), sorted(value.removed)]).toEqual([
    9,
    sorted([
      [1, 4],
      [2, 4],
    ]),
    sorted([
      [1, 3],
      [2, 3],
    ]),
  ]);
});

test.each(['its messages alone', 'a checkpoint'])(
  'a shared log in format 1, with event time, opens from %s',
  async (source) => {
    const clock = vi.spyOn(Date, 'now').mockReturnValue(WRITTEN + 60_000);
    const service = new FakeService();
    const lines = (await readFile(join(FIXTURE, 'shared/messages'), 'utf8')).trim().split('\n');
    service.messages = lines.map((line) => Buffer.from(line, 'base64'));
    if (source === 'a checkpoint') {
      const data = await readFile(join(FIXTURE, 'shared/checkpoint.backup'));
      Object.assign(service, { first: 11, shelved: [{ name: 'fixture', position: 11, data }] });
    }
    const db = await service.open(await folder());
    onTestFinished(() => db.close());
    expect(await db.stats()).toMatchObject({ tx: 8, facts: 3, frontier: 50, waitingWrites: 2 });
    const writer = await db.writer('a');
    expect(await writer.write(10, [['add', 1, ':seen', true]], { id: 'first' })).toEqual({ sequence: 1 });
    expect((await writer.advance(111)).refused).toMatchObject([{ time: 11, reason: 'CAS_MISMATCH' }]);
    const seen = async (through) => (await db.queryView('seen', { through })).rows.flat().sort();
    expect([await seen(9), await seen(60), await seen(110)]).toEqual([[], [1, 3], [2, 3]]);
    expect(await db.transact([['add', 'logged', ':pass', true]], { id: 'logged' })).toEqual({ tx: 7 });
    clock.mockReturnValue(WRITTEN + 3_600_000);
    expect(await rowsOf(db, '[:find ?e :where [?e :pass]]')).toEqual([['logged']]);
  },
);
