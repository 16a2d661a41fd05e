import { existsSync } from 'node:fs';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { restore } from '../../dist/src/admin/index.js';
import { factflow, serve } from '../support/cli.js';
import { Copy } from '../support/copy.js';
import { client, embedded, folder, rowsOf } from '../support/databases.js';
import { checkpoint, FakeDisk, withBitFlipped } from '../support/disk.js';
import { define, DEFINING, Expected, transaction, viewsOf } from '../support/graph.js';

const expected = new Expected();

async function advance(db, from, to) {
  for (let step = from; step < to; step++) await db.transact(transaction(step), { id: `step ${step}` });
}

async function backupOf(db) {
  const file = join(await folder(), 'db.backup');
  await writeFile(file, db.backup());
  return file;
}

async function restored(file, options) {
  const dir = await folder();
  await restore(file, { dir, ...options });
  return embedded({ dir });
}

test('backup and restore carry a served database to another folder, as a new history', async () => {
  const [file, dir] = [join(await folder(), 'acme.backup'), await folder()];
  const { address } = await serve('--dir', await folder());
  const db = await client(address, 'acme');
  await define(db);
  await advance(db, 0, 10);
  const copy = new Copy(db.subscribeView('reach'));
  await copy.next();
  expect(factflow('backup', file, '--address', address, '--database', 'acme')).toMatchObject({ status: 0 });
  await advance(db, 10, 12);
  expect(factflow('restore', file, '--dir', dir, '--database', 'copy').stdout).toMatch(
    /^restored copy at transaction 14, with \d+ facts/,
  );
  expect(factflow('restore', file, '--dir', dir, '--database', 'copy')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/copy exists/),
  });
  expect(factflow('check', '--dir', dir)).toMatchObject({ status: 0 });

  const again = await embedded({ dir, database: 'copy' });
  expect(await again.stats()).toMatchObject({ work: 0 });
  expect(await viewsOf(again)).toEqual(expected.after(10));
  expect(await viewsOf(again, { asOf: DEFINING + 3 })).toEqual(expected.after(3));
  await advance(again, 8, 13);
  expect(await viewsOf(again)).toEqual(expected.after(13));
  await expect(again.subscribeView('reach', { after: copy.cursor }).next()).rejects.toThrow(
    /another history/,
  );
});

test('a restore to an earlier commit undoes facts, declarations, rules, views and ids', async () => {
  const db = await embedded();
  await define(db);
  await advance(db, 0, 8);
  await db.defineAttributes([{ name: ':weight', type: 'number' }]);
  await db.dropView('reach');
  await db.registerRules('[(reach ?a ?b) [?a :road ?b]] [(later ?a) [?a :road]]', { replace: true });
  await db.createView('later', '[:find ?a :where (later ?a)]');
  const file = await backupOf(db);

  const again = await restored(file, { tx: DEFINING + 5 });
  expect(await viewsOf(again)).toEqual(expected.after(5));
  expect((await again.listViews()).map(({ name }) => name).sort()).toEqual(['heaviest', 'reach', 'weights']);
  await expect(again.query('[:find ?a :where (later ?a)]')).rejects.toThrow(/unknown rule/);
  expect(await again.transact(transaction(4), { id: 'step 4' })).toEqual({ tx: DEFINING + 5 });
  expect(await again.transact([['add', 1, ':weight', 'heavy']], { id: 'step 5' })).toEqual({
    tx: DEFINING + 6,
  });
  await expect(restored(file, { tx: 99 })).rejects.toMatchObject({ code: 'OUT_OF_RANGE' });
});

test('a slow backup holds one moment, while commits and checkpoints go on', async () => {
  const db = await new FakeDisk().open({ retention: 0 });
  await define(db);
  await advance(db, 0, 3);
  await checkpoint(db);
  const chunks = [];
  let step = 3;
  for await (const chunk of db.backup()) {
    chunks.push(chunk);
    await advance(db, step, ++step);
    await checkpoint(db);
  }
  const file = join(await folder(), 'slow.backup');
  await writeFile(file, chunks);
  expect(step).toBeGreaterThan(10);
  expect(await viewsOf(await restored(file))).toEqual(expected.after(3));
});

test('a file that is not a whole backup is refused, and leaves nothing behind', async () => {
  const db = await embedded();
  await db.transact([['add', 1, ':name', 'a']]);
  const [file, dir] = [await backupOf(db), await folder()];
  const bytes = await readFile(file);
  for (const [content, message] of [
    ['', /not a file that "factflow backup" wrote/],
    ['id,name\n1,a\n2,b\n3,c\n', /not a file that/],
    [
      Buffer.from(bytes.toString('latin1').replace('backup 1', 'backup 2'), 'latin1'),
      /a format that this version/,
    ],
    [bytes.subarray(0, -1), /ends too soon/],
    [Buffer.concat([bytes, bytes]), /goes on after its manifest/],
    [withBitFlipped(bytes, 8 * 60), /fails its checksum/],
  ]) {
    await writeFile(file, content);
    await expect(restore(file, { dir })).rejects.toThrow(message);
    expect(await readdir(join(dir, 'databases'))).toEqual([]);
  }
  await expect(restore(dir, { dir })).rejects.toThrow(/is not a file/);
  await writeFile(file, bytes);
  expect(await rowsOf(await restored(file), '[:find ?n :where [_ :name ?n]]')).toEqual([['a']]);
});

test('of two restores to one place at once, one is whole and the other is refused', async () => {
  const db = await embedded();
  await db.transact([['add', 1, ':name', 'a']]);
  const [file, dir] = [await backupOf(db), await folder()];
  const outcomes = await Promise.all(
    [0, 1].map(() =>
      restore(file, { dir }).then(
        ({ facts }) => facts,
        ({ code }) => code,
      ),
    ),
  );
  expect(outcomes.sort()).toEqual([1, 'ALREADY_EXISTS']);
  expect(await (await embedded({ dir })).stats()).toMatchObject({ facts: 1 });
});

test('a backup without a server says so, and writes no file', async () => {
  const { address, stop } = await serve('--dir', await folder());
  const file = join(await folder(), 'none.backup');
  await stop('SIGTERM');
  expect(factflow('backup', file, '--address', address)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/no server answers/),
  });
  expect(existsSync(file)).toBe(false);
});
