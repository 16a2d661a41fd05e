// Reading a database that does not exist.
import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Client, credentials, Metadata } from '@grpc/grpc-js';
import { expect, onTestFinished, test } from 'vitest';
import { restore } from '../../dist/src/admin/index.js';
import { loadService } from '../../dist/src/protocol/wire/index.js';
import { workbench } from '../cli/run.js';
import { Copy, sorted } from '../support/copy.js';
import { client, embedded, folder, remote, server } from '../support/databases.js';
import { times } from '../support/random.js';

const NAMES = '[:find ?e :where [?e :name]]';
const naming = (e) => [['add', e, ':name', 'a']];

test('no read creates a database, and neither does a call that must fail on an empty one', async () => {
  const dir = await folder();
  const db = await client((await server({ dir })).address, 'typo');
  const copy = await Copy.of(db, NAMES);
  expect(await db.query(NAMES)).toMatchObject({ tx: 0, rows: [] });
  expect(await db.stats()).toMatchObject({ tx: 0, facts: 0, subscriptions: 1 });
  expect([await db.listViews(), await db.listWriters(), await db.exists()]).toEqual([[], [], false]);
  expect(await db.impact([[1, ':name']])).toEqual({ tx: 0, views: [] });
  await db.explain(NAMES);
  await writeFile(join(await folder(), 'backup'), db.backup());
  for (const call of [db.queryView('v'), db.why(NAMES, [1]), db.dropView('v'), db.closeWriter('w')].map(
    (each) => each.catch((error) => error),
  ))
    expect(await call).toMatchObject({ code: 'NOT_FOUND' });
  expect(await db.listDatabases()).toEqual([{ name: 'default', loaded: true }]);
  expect(await readdir(join(dir, 'databases'))).toEqual(['default']);
  expect(await copy.after(db.transact(naming(1)))).toEqual(sorted([[1]]));
  expect([await db.exists(), await readdir(join(dir, 'databases'))]).toEqual([true, ['default', 'typo']]);
});

test('readers go on through its creation without a retry, a gap or a history', async () => {
  const { address } = await server({ retention: 0 });
  const [reader, writer] = [await client(address, 'new', { retry: 0 }), await client(address, 'new')];
  const copy = await Copy.of(reader, NAMES);
  const system = await Copy.of(reader, '[:find ?name :where [_ :attribute/name ?name]]', {
    system: true,
    progress: false,
  });
  const waiting = reader.query(NAMES, { through: 5 });
  const raw = new Client(address, credentials.createInsecure());
  onTestFinished(() => raw.close());
  const { path, requestSerialize, responseDeserialize } = loadService().Subscribe;
  const metadata = Metadata.fromHttp2Headers({ 'factflow-database': 'new' });
  const plain = raw.makeServerStreamRequest(
    path,
    requestSerialize,
    responseDeserialize,
    { text: NAMES },
    metadata,
  );
  const updates = plain.on('error', () => {})[Symbol.asyncIterator]();
  expect((await updates.next()).value).toMatchObject({ tx: '0', snapshot: true });

  await Promise.all([writer.transact(naming(1)), writer.transact(naming(2))]);
  expect([await copy.next(), await copy.next()]).toMatchObject([
    { tx: 1, added: [[1]] },
    { tx: 2, added: [[2]] },
  ]);
  expect((await updates.next()).value).toMatchObject({ tx: '1', snapshot: false });
  expect((await system.next()).added).toEqual([[':name']]);
  await (await writer.writer('w')).advance(6);
  expect((await waiting).rows).toHaveLength(2);
  plain.cancel();
});

test('a reader in the middle of a long snapshot goes on too', async () => {
  const db = await remote();
  const args = [times(400, (i) => String(i).padEnd(10_000))];
  const copy = new Copy(db.subscribe('[:find ?x :in $ [?x ...] :where (not [?x :name])]', { args }));
  const commit = await db.transact(naming(args[0][0]));
  await copy.next();
  expect([copy.rows.size, (await copy.after(commit)).length]).toEqual([400, 399]);
});

test('a cursor from before its creation is good afterwards, and a restore beside the server is noticed', async () => {
  const [dir, backup, source] = [await folder(), join(await folder(), 'backup'), await embedded()];
  await source.transact(naming(1));
  await writeFile(backup, source.backup());
  const db = await client((await server({ dir })).address, 'restored');
  const copy = await Copy.of(db, NAMES);
  const after = copy.cursor;
  await restore(backup, { dir, database: 'restored' });
  expect(await copy.after({ tx: 1 })).toEqual(sorted([[1]]));
  expect((await db.subscribe(NAMES, { after }).next()).value).toMatchObject({ tx: 1, added: [[1]] });
});

test('readers of missing databases are limited, and take no place from real ones', async () => {
  const { address } = await server({ openDatabases: 2 });
  for (const name of ['a', 'b']) await Copy.of(await client(address, name), NAMES);
  await expect((await client(address, 'c')).stats()).rejects.toThrow(/2 databases that do not exist/);
  expect(await (await client(address, 'c')).transact(naming(1))).toEqual({ tx: 1 });
});

test.each([['query', NAMES], ['status'], ['views', 'list'], ['writers', 'list'], ['explain', NAMES]])(
  'the command %s says that it does not exist',
  async (...args) => {
    const { db, attempt } = await workbench();
    const note = /^warning: the database commands-\d+ does not exist/;
    expect(await attempt(...args)).toMatchObject({ status: 0, stderr: expect.stringMatching(note) });
    await db.transact(naming(1));
    expect(await attempt(...args)).toMatchObject({ status: 0, stderr: '' });
  },
);
