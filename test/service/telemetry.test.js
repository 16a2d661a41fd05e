import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { SignJWT } from 'jose';
import { expect, onTestFinished, test, vi } from 'vitest';
import { folderOf } from '../../dist/src/database/durability/layout.js';
import { factflow, MAIN } from '../support/cli.js';
import { client, folder, server } from '../support/databases.js';

const SECRET = 'a secret that is long enough for HS256';
const NAMES = '[:find ?name :where [_ :name ?name]]';

const built = (path) => new URL(`../../dist/src/${path}`, import.meta.url);
const eventually = (check) => vi.waitFor(check, { timeout: 10_000, interval: 20 });
const token = (payload, secret = SECRET) =>
  new SignJWT(payload)
    .setExpirationTime('10m')
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from(secret));

/** The value of each series, by its name and labels without the prefix. */
async function scrape(address) {
  const text = await (await fetch(`http://${address}/metrics`)).text();
  const samples = text.matchAll(/^(?:factflow_)?(\w\S*) (\S+)$/gm);
  return Object.fromEntries(Array.from(samples, ([, series, value]) => [series, Number(value)]));
}

/** A server in a process of its own, whose standard error nobody reads until `read` is called. */
async function logging(flags, nodeFlags = []) {
  const addresses = ['--listen', '127.0.0.1:0', '--metrics', '127.0.0.1:0'];
  const child = spawn(process.execPath, [
    ...nodeFlags,
    MAIN,
    'serve',
    ...addresses,
    '--log-level',
    'debug',
    ...flags,
  ]);
  const closed = once(child, 'close');
  onTestFinished(() => (child.kill('SIGKILL'), child.stderr.destroy(), closed));
  const stdout = createInterface(child.stdout)[Symbol.asyncIterator]();
  const [, address] = /^listening on (.+)$/.exec((await stdout.next()).value);
  const [, metrics] = /^metrics on http:\/\/(.+)\/metrics$/.exec((await stdout.next()).value);
  const lines = [];
  const read = () => createInterface(child.stderr).on('line', (line) => lines.push(JSON.parse(line)));
  return { child, address, metrics, lines, read, stop: async () => (child.kill(), (await closed)[0]) };
}

test('logs and metrics say what happened, without tokens or fact values', async () => {
  const [dir, secretFile] = [await folder(), join(await folder(), 'secret')];
  await writeFile(secretFile, SECRET);
  await mkdir(dirname(folderOf(dir, 'broken')), { recursive: true });
  await writeFile(folderOf(dir, 'broken'), 'not a folder');
  const flags = ['--dir', dir, '--threads', '1', '--auth-secret-file', secretFile];
  const { address, metrics, lines, read, stop } = await logging(flags);
  read();
  const claims = { database: '*', scope: 'admin' };
  const [good, forged] = [await token(claims), await token(claims, `not ${SECRET}`)];
  const as = (database, token) => client(address, database, { token, retry: 0 });
  const db = await as('acme', good);

  await db.transact([['add', 1, ':name', 'MARKED one']]);
  await db.transact([['add', 2, ':name', 'MARKED two']]);
  const subscription = db.subscribe(NAMES);
  await subscription.next();
  await db.query('[:find ?e :where [?e :name "MARKED one"]]');
  await expect(db.transact([['cas', 1, ':name', 'MARKED old', 'MARKED new']])).rejects.toThrow(/MARKED/);
  await expect(db.query('[:find ?e :where (MARKED ?e)]')).rejects.toThrow(/MARKED/);
  await expect((await as('made-up', forged)).stats()).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  const { code } = await (await as('broken', good)).query(NAMES).catch((error) => error);

  const [stats, samples] = [await db.stats(), await scrape(metrics)];
  expect(samples).toMatchObject({
    'calls_total{method="Query",status="OK"}': 1,
    'calls_total{method="Stats",status="OK"}': 1,
    'calls_total{method="Stats",status="UNAUTHENTICATED"}': 1,
    'call_duration_seconds_count{method="Query"}': 3,
    'open_calls{method="Query"}': 0,
    'open_calls{method="Subscribe"}': 1,
    'transactions_total{status="OK"}': 2,
    'transactions_total{status="INVALID_ARGUMENT"}': 1,
    open_databases: 2,
    threads: 1,
    'database_tx{database="acme"}': 2,
    'database_facts{database="acme"}': 2,
    'database_facts{database="default"}': 0,
    'database_dataflows{database="acme"}': 1,
    'database_subscriptions{database="acme"}': 1,
    'database_bytes{database="acme"}': stats.bytes,
    'database_work_total{database="acme"}': stats.work,
  });
  expect(samples['received_bytes_total{method="Subscribe"}']).toBeGreaterThan(NAMES.length);
  expect(samples['sent_bytes_total{method="Subscribe"}']).toBeGreaterThan('MARKED oneMARKED two'.length);
  expect(samples.process_resident_memory_bytes).toBeGreaterThan(2 ** 24);
  expect(Object.keys(samples).join()).not.toMatch(/made-up|broken/);

  await subscription.close();
  await eventually(async () =>
    expect(await scrape(metrics)).toMatchObject({
      'open_calls{method="Subscribe"}': 0,
      'calls_total{method="Subscribe",status="CANCELLED"}': 1,
    }),
  );
  expect(factflow('databases', 'drop', 'acme', '--address', address, '--token', good).stderr).toBe('');
  const exposed = await (await fetch(`http://${metrics}/metrics`)).text();
  expect(exposed).not.toContain('acme');
  expect(await stop()).toBe(0);

  const durationMs = expect.any(Number);
  for (const line of [
    { level: 'info', msg: 'server started', address, metrics },
    { level: 'info', msg: 'database loaded', database: 'acme', durationMs },
    { level: 'debug', msg: 'call ended', method: 'Query', database: 'acme', code: 'OK', durationMs },
    {
      level: 'warn',
      msg: 'transaction refused',
      database: 'acme',
      code: 'INVALID_ARGUMENT',
      reason: 'CAS_MISMATCH',
    },
    { level: 'warn', msg: 'call failed', database: 'made-up', code: 'UNAUTHENTICATED', durationMs },
    { level: 'error', msg: 'database failed', database: 'broken', during: 'load', code },
    { level: 'info', msg: 'database dropped', database: 'acme' },
    { level: 'info', msg: 'database unloaded', database: 'default' },
    { level: 'info', msg: 'server stopped' },
  ])
    expect(lines).toContainEqual(expect.objectContaining(line));
  for (const secret of ['MARKED', SECRET, ...good.split('.'), ...forged.split('.')])
    expect(JSON.stringify([lines, samples]) + exposed).not.toContain(secret);
});

test('a scrape neither waits for a busy database, nor keeps or loads an idle one', async () => {
  const written = vi.spyOn(process.stderr, 'write');
  onTestFinished(() => written.mockRestore());
  const options = { dir: await folder(), metrics: '127.0.0.1:0', idle: 200, threads: 1, workers: 1 };
  const { address, metricsAddress } = await server({ ...options, limits: { evaluationWork: 1e15 } });
  await (await client(address, 'idle')).stats();
  await eventually(async () => expect((await scrape(metricsAddress)).open_databases).toBe(1));

  const db = await client(address);
  await db.transact(Array.from({ length: 1000 }, (_, i) => ['add', i, ':other', i]));
  await db.createView(
    'slow',
    '[:find ?a :where [_ :n ?a] [_ :n ?b] [_ :n ?c] [_ :n ?d] [(+ ?a ?b ?c ?d) ?s] [(< ?s 0)]]',
  );
  expect(Object.keys(await scrape(metricsAddress)).join()).not.toContain('idle');
  // Unlike a long read, a long commit keeps the database's thread.
  const commit = db.transact(Array.from({ length: 130 }, (_, i) => ['add', i, ':n', i]));
  await eventually(async () => {
    const samples = await scrape(metricsAddress);
    expect(samples['database_stats_age_seconds{database="default"}']).toBeGreaterThan(0.2);
    expect(samples['database_queued_bytes{database="default"}']).toBeGreaterThan(0);
    expect(samples['database_facts{database="default"}']).toBe(1000);
  });
  await commit;
  expect((await fetch(`http://${metricsAddress}/`)).status).toBe(404);
  expect(written).not.toHaveBeenCalled();
});

test("a warning from a database's thread is logged, and a closed standard error stops nothing", async () => {
  const [dir, fault] = [await folder(), join(await folder(), 'fault.mjs')];
  await writeFile(
    fault,
    `import { Checkpoints } from '${built('storage/checkpoints.js')}';
    Checkpoints.prototype.write = () => Promise.reject(new Error('No space left on device'));`,
  );
  const { child, address, lines, read, stop } = await logging(
    ['--dir', dir, '--checkpoint-bytes', '1'],
    ['--import', fault],
  );
  read();
  const db = await client(address);
  await db.transact([['add', 1, ':name', 'a']]);
  const warning = {
    level: 'warn',
    database: 'default',
    msg: expect.stringMatching(/^a checkpoint .* failed.*No space left/),
  };
  await eventually(() => expect(lines).toContainEqual(expect.objectContaining(warning)));
  child.stderr.destroy();
  for (let i = 0; i < 3; i++) expect((await db.query(NAMES)).rows).toEqual([['a']]);
  expect(await stop()).toBe(0);
});

test('lines that a full standard error has no room for are dropped and counted', async () => {
  const script = `
    import { Log } from '${built('server/logging/log.js')}';
    const log = new Log('info');
    for (let i = 0; i < 3000; i++) log.warn('x'.repeat(1000));
    console.log('not blocked');
    process.stderr.once('drain', () => log.warn('last'));`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', script]);
  onTestFinished(() => child.kill('SIGKILL'));
  await once(child.stdout, 'data');
  const lines = [];
  for await (const line of createInterface(child.stderr)) lines.push(JSON.parse(line));
  const { msg, droppedLines } = lines.pop();
  expect([msg, droppedLines > 1000, lines.length + droppedLines]).toEqual(['last', true, 3000]);
});

test('metrics that other machines could reach need --insecure', () => {
  expect(factflow('serve', '--listen', '127.0.0.1:0', '--metrics', '0.0.0.0:0')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/metrics ask for no token.*--insecure/),
  });
});
