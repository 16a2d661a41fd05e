// Several servers on one log, while nothing fails.
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { factflow } from '../support/cli.js';
import { Copy } from '../support/copy.js';
import { client, embedded, folder, rowsOf, server } from '../support/databases.js';
import { eventually, NatsCluster } from '../support/nats.js';
import { times } from '../support/random.js';

const COUNT = '[:find (count ?e) :where [?e :n _]]';
const add = (e, n = 0) => [['add', e, ':n', n]];

let nats;
beforeAll(async () => void (nats = await NatsCluster.start()), 60_000);
afterAll(() => nats?.stop());

/** A client for each of two servers, which take these options. */
async function pair(...options) {
  const log = nats.options();
  const servers = await Promise.all([0, 1].map((i) => server({ nats: log, threads: 1, ...options[i] })));
  return [...(await Promise.all(servers.map(({ address }) => client(address)))), log, servers];
}

test('any server takes writes, and each reads what the others have acknowledged', async () => {
  const [a, b] = await pair();
  const copy = await Copy.of(b, COUNT);
  for (let i = 1; i <= 20; i++) {
    const [writer, reader] = i % 2 ? [a, b] : [b, a];
    expect(await writer.transact(add(i))).toEqual({ tx: i });
    expect(await reader.query(COUNT)).toMatchObject({ tx: i, rows: [[i]] });
  }
  expect(await copy.after(a.transact(add(0)))).toEqual(['[ 21 ]']);
  const first = await a.transact(add(99), { id: 'once' });
  expect(await b.transact(add(99), { id: 'once' })).toEqual(first);
});

test('a read creates no database, and its reader hears of one that another server creates', async () => {
  const [a, b] = await pair();
  const copy = await Copy.of(b, COUNT);
  expect([await a.listDatabases(), await b.exists()]).toEqual([[], false]);
  await Promise.all([a.transact(add(1)), a.transact(add(2))]);
  expect([await copy.next(), await copy.next()]).toMatchObject([{ added: [[1]] }, { added: [[2]] }]);
});

test('of changes that race, and cannot both hold, exactly one is made', async () => {
  const [a, b] = await pair();
  const made = async (...calls) => (await Promise.allSettled(calls)).filter(({ value }) => value).length;
  await a.defineAttributes([{ name: ':mail', unique: true }]);
  for (let i = 0; i < 10; i++) {
    const both = (call) => made(call(a, 0), call(b, 1));
    expect(await both((db, e) => db.transact([['add', e, ':mail', i]]))).toBe(1);
    expect(await both((db, n) => db.registerRules(`[(r${i} ?e) [?e :n ${n}]]`))).toBe(1);
    expect(await both((db, n) => db.createView(`v${i}`, `[:find ?e :where [?e :n ${n}]]`))).toBe(1);
    expect(await made(a.dropRules([`r${i}`]), b.createView(`w${i}`, `[:find ?e :where (r${i} ?e)]`))).toBe(1);
    const several = [{ ':db/id': 1, [`:one${i}`]: [1, 2] }];
    expect(
      await made(a.defineAttributes([{ name: `:one${i}`, cardinality: 'one' }]), b.transact(several)),
    ).toBe(1);
    expect(await both((db, n) => db.registerRules(`[(apart${i}-${n} ?e) [?e :n]]`))).toBe(2);
  }
  expect(await a.listViews()).toEqual(await b.listViews());
  expect((await a.stats()).tx).toBe((await b.stats()).tx);
});

test('a transaction of many messages is atomic among others', async () => {
  const [a, b] = await pair();
  const copy = await Copy.of(b, COUNT, { progress: false });
  const large = (from) => times(30_000, (i) => ['add', from + i, ':n', `${'x'.repeat(100)} ${from + i}`]);
  await Promise.all([a.transact(large(0)), b.transact(large(1e6)), b.transact([['add', 1, ':other', 1]])]);
  expect([(await copy.next()).added, (await copy.next()).added]).toEqual([[[30_000]], [[60_000]]]);
  expect(await a.stats()).toMatchObject({ tx: 3, facts: 60_001 });
});

test('writers, leases and expiry come out the same everywhere', async () => {
  const [a, b] = await pair();
  await a.defineAttributes([{ name: ':n', ttl: 200 }]);
  const copies = [await Copy.of(a, COUNT), await Copy.of(b, COUNT)];
  const [east, west] = [await a.writer('east'), await b.writer('west', { lease: 1500 })];
  await Promise.all([
    west.write(5, add(1)),
    east.write(3, add(2)),
    east.write(400, add(3)),
    a.transact(add(4)),
  ]);
  await east.advance(1000);
  const { tx, rows } = await b.query(COUNT, { through: 999 });
  expect(rows).toEqual([]);
  const streams = [[], []];
  for (const [i, copy] of copies.entries()) while (copy.tx < tx) streams[i].push(await copy.next());
  expect(streams[0]).toEqual(streams[1]);
  expect(streams[0].flatMap(({ added }) => added.flat())).toEqual([1, 1, 2, 1, 1]);
});

test('a server runs only the views that it is asked for, within its own limits', async () => {
  const [a, b] = await pair({ idle: 300 }, { limits: { resultRows: 5, transactionOperations: 3 } });
  const alive = await Copy.of(a, '[:find ?e :where [?e :other _]]');
  await a.createView('all', '[:find ?e :where [?e :n _]]');
  await a.transact(times(4, add).flat());
  expect((await b.stats()).dataflows).toBe(0);
  expect((await b.queryView('all')).rows).toHaveLength(4);
  expect((await b.stats()).dataflows).toBe(1);
  await alive.after(a.transact(times(9, add).flat()));
  await expect(b.queryView('all')).rejects.toMatchObject({ code: 'RESOURCE_EXHAUSTED' });
  expect(await b.query(COUNT)).toEqual(await a.query(COUNT));
  await eventually(async () => (await a.stats()).dataflows === 1);
  expect((await a.queryView('all')).rows).toHaveLength(9);
});

test('a database is listed everywhere, loaded where it is used, and dropped everywhere', async () => {
  const dir = await folder();
  const [a, b, , servers] = await pair({}, { dir });
  const [here, there] = await Promise.all(servers.map(({ address }) => client(address, 'Acme.eu')));
  await here.transact(add(1));
  expect(await a.listDatabases()).toEqual([{ name: 'Acme.eu', loaded: true }]);
  expect(await b.listDatabases()).toEqual([{ name: 'Acme.eu', loaded: false }]);
  const copy = await Copy.of(there, COUNT);
  await here.dropDatabase();
  await expect(copy.next()).rejects.toThrow('was dropped');
  await eventually(() => !existsSync(join(dir, 'replicas', '%41cme%2eeu')));
  expect(await b.listDatabases()).toEqual([]);
  expect(await there.stats()).toMatchObject({ tx: 0, facts: 0 });
});

test("a single server's store, and a backup, move into a cluster", async () => {
  const [dir, log] = [await folder(), nats.options()];
  const flags = ['--log', nats.url, '--log-prefix', log.prefix];
  const single = await embedded({ dir });
  await single.createView('count', COUNT);
  const commit = await single.transact(add(1), { id: 'once' });
  await (await single.writer('w')).write(5, add(2));
  await writeFile(join(dir, 'db.backup'), single.backup());
  expect(factflow('migrate', '--dir', dir, ...flags).stderr).toMatch(/in use/);
  await single.close();
  await expect(server({ nats: log, dir })).rejects.toThrow('factflow migrate');
  expect(factflow('migrate', '--dir', dir, ...flags).stdout).toBe(
    'copied default at transaction 3, with 1 fact\n',
  );
  expect(factflow('migrate', '--dir', dir, ...flags)).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^skipped/),
  });
  expect(factflow('restore', join(dir, 'db.backup'), '--database', 'copy', ...flags).status).toBe(0);
  const { address } = await server({ nats: log, dir, threads: 1 });
  for (const name of ['default', 'copy']) {
    const db = await client(address, name);
    expect(await db.transact(add(1), { id: 'once' })).toEqual(commit);
    await db.closeWriter('w');
    expect([(await db.queryView('count')).rows, (await db.query(COUNT, { asOf: 1 })).rows]).toEqual([
      [[2]],
      [],
    ]);
  }
  expect(await rowsOf(await embedded({ dir }), COUNT)).toEqual([[1]]);
});

test('a name that is taken stops only its own migration, and a dropped database stays dropped', async () => {
  const [dir, [, , log, [{ address }]]] = [await folder(), await pair()];
  const migrate = (...more) =>
    factflow('migrate', '--dir', dir, '--log', nats.url, '--log-prefix', log.prefix, ...more);
  for (const database of ['a', 'b']) {
    const db = await embedded({ dir, database });
    await db.transact(add(1)).finally(() => db.close());
  }
  await (await client(address, 'a')).transact([]);
  expect(migrate()).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/^copied b/),
    stderr: expect.stringMatching(/not copied: a/),
  });
  await expect(server({ nats: log, dir })).rejects.toThrow('such as a');
  expect(migrate('--database', 'a', '--as', 'c').status).toBe(0);
  await (await client(address, 'b')).dropDatabase();
  const moved = await client((await server({ nats: log, dir })).address, 'c');
  expect([await rowsOf(moved, COUNT), (await moved.listDatabases()).map(({ name }) => name)]).toEqual([
    [[1]],
    ['a', 'c'],
  ]);
});
