import { spawnSync } from 'node:child_process';
import { connect } from 'factflow';
import { expect, test } from 'vitest';
import { factflow, serve } from '../support/cli.js';
import { Copy } from '../support/copy.js';
import { client, embedded, folder, rowsOf } from '../support/databases.js';
import { times } from '../support/random.js';

test('the demo shows a recursive and a cyclic query changing', () => {
  const { status, stdout } = factflow('demo');
  expect(status).toBe(0);
  expect(stdout).toMatch(/cara joins platform.*\n +\+ \["cara" "handbook"\]/);
  expect(stdout).toMatch(/breaks the first.*\n +- \["acct-1" "acct-2" "acct-3"\]/);
});

test('every acknowledged transaction survives a kill under load', async () => {
  const dir = await folder();
  const first = await serve('--dir', dir);
  const db = await client(first.address, 'default', { retry: 0 });
  await db.registerRules('[(pair ?e) [?e :left] [?e :right]]');
  const commits = times(3000, (i) =>
    db.transact([
      ['add', i, ':left', i],
      ['add', i, ':right', i],
    ]),
  );
  const outcomes = Promise.allSettled(commits);
  await commits[200];
  await first.stop('SIGKILL');
  const acknowledged = (await outcomes).filter(({ status }) => status === 'fulfilled').length;
  for (const { reason } of (await outcomes).slice(acknowledged)) expect(reason.code).toBe('UNAVAILABLE');

  const again = await client((await serve('--dir', dir)).address);
  const [[count, last]] = await rowsOf(again, '[:find (count ?e) (max ?e) :where (pair ?e)]');
  expect(count).toBeGreaterThanOrEqual(acknowledged);
  expect(last).toBe(count - 1);
  expect(await again.stats()).toMatchObject({ facts: 2 * count, tx: count + 1 });
});

test('SIGTERM ends subscriptions and exits with 0, and open() reads what the server wrote', async () => {
  const dir = await folder();
  const { address, stop } = await serve('--dir', dir);
  const db = await client(address, 'Acme.eu', { retry: 100 });
  await db.transact([['add', 1, ':name', 'a']]);
  const copy = await Copy.of(db, '[:find ?e :where [?e :name]]');
  expect(await stop('SIGTERM')).toBe(0);
  await expect(copy.next()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  await expect(connect({ address })).rejects.toThrow(/no server answers.*factflow serve/);
  expect(await (await embedded({ dir, database: 'Acme.eu' })).stats()).toMatchObject({ facts: 1 });
});

test('SIGTERM does not wait for a client that reads nothing', async () => {
  const { address, stop } = await serve('--dir', await folder());
  const db = await client(address, 'default', { retry: 0 });
  await Copy.of(db, '[:find ?v :where [_ :a ?v]]');
  await Promise.all(times(300, (i) => db.transact([['add', i, ':a', String(i).repeat(5000)]])));
  expect(await stop('SIGTERM')).toBe(0);
});

test('a folder or a port that is in use is refused with status 1', async () => {
  const dir = await folder();
  const { address } = await serve('--dir', dir);
  const refused = (message) => ({ status: 1, stderr: expect.stringMatching(message) });
  expect(factflow('serve', '--dir', dir, '--listen', '127.0.0.1:0')).toMatchObject(
    refused(/is in use by another server/),
  );
  expect(factflow('serve', '--listen', address)).toMatchObject(refused(/^factflow: cannot listen on/));
});

test('--limit changes a limit', async () => {
  const db = await client((await serve('--dir', await folder(), '--limit', 'resultRows=2')).address);
  await expect(db.query('[:find ?x :where [(ground [1 2 3]) [?x ...]]]')).rejects.toThrow(/limit of 2 rows/);
});

test.each([
  [['sevre'], /Did you mean serve/],
  [['serve', '--listen', '7411'], /HOST:PORT/],
  [['serve', '--retention', '5'], /as in 15m/],
  [['serve', '--checkpoint-bytes', 'lots'], /such as 64MiB/],
  [['restore', 'file'], /--dir/],
  [['restore', 'file', '--dir', 'data', '--tx', '-1'], /whole number/],
  [['serve', '--limit', 'rows=1'], /NAME is one of/],
  [['serve', '--listen', '0.0.0.0:0'], /--insecure/],
])('%j is wrong usage', (args, message) => {
  expect(factflow(...args)).toMatchObject({ status: 2, stderr: expect.stringMatching(message) });
});

test('factflow/client loads no engine, and lets a process end without close()', async () => {
  const { address } = await serve('--dir', await folder());
  const script = `
    import { createRequire } from 'node:module';
    import { connect } from 'factflow/client';
    const db = await connect({ address: '${address}' });
    await db.transact([]);
    const loaded = Object.keys(createRequire(import.meta.url).cache);
    console.log(loaded.some((path) => path.includes('grpc')), loaded.some((path) => /level|ohm/.test(path)));`;
  const run = spawnSync(process.execPath, ['--input-type=module', '-e', script], {
    encoding: 'utf8',
    timeout: 20_000,
  });
  expect(run).toMatchObject({ status: 0, stdout: 'true false\n' });
});
