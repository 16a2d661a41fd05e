import { once } from 'node:events';
import { readdir } from 'node:fs/promises';
import { connect as dial, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { loadService } from '../../dist/src/protocol/wire/index.js';
import { Signals } from '../../dist/src/server/channel.js';
import { Call } from '../../dist/src/server/tenant/call.js';
import { HANDLERS } from '../../dist/src/server/tenant/handlers.js';
import { launch, MAIN } from '../support/cli.js';
import { Copy, sorted } from '../support/copy.js';
import { coreOf } from '../support/cores.js';
import { client, embedded, folder, remote, rowsOf, server } from '../support/databases.js';
import { times } from '../support/random.js';

const NAMES = '[:find ?e :where [?e :name]]';
/** Lists 10^12 bindings, and keeps none. */
const ENDLESS =
  '[:find ?a :where [?a :n ?x] [?b :n ?y] [?c :n ?z] [?d :n ?w] [(+ ?x ?y ?z ?w) ?s] [(neg? ?s)]]';
const NUMBERS = times(1000, (i) => ['add', i, ':n', i]);
const UNLIMITED = { limits: { evaluationWork: 1e15 } };

const exhausted = (limit) => ({ code: 'RESOURCE_EXHAUSTED', message: expect.stringContaining(`(${limit})`) });
const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 20 });

test('other tenants go on during an evaluation that would take days, and its deadline stops it', async () => {
  const { address } = await server(UNLIMITED);
  const [busy, other] = [await client(address), await client(address, 'other')];
  await busy.transact(NUMBERS);
  const copy = await Copy.of(other, NAMES);
  const subscription = busy.subscribe(ENDLESS);
  let settled = false;
  const first = subscription.next().finally(() => (settled = true));
  for (let i = 0; i < 20; i++)
    expect(await copy.after(other.transact([['add', i, ':name', 'a']]))).toHaveLength(i + 1);
  expect(settled).toBe(false);
  await subscription.close();
  expect(await first).toMatchObject({ done: true });
  await expect(busy.query(ENDLESS, { timeout: 100 })).rejects.toMatchObject({ code: 'DEADLINE_EXCEEDED' });
  expect(await busy.stats()).toMatchObject({ dataflows: 0, arrangedRows: 2000 });
});

test('a tenant that would fill its heap is refused, and the others never know', async () => {
  const flags = ['serve', '--dir', await folder(), '--listen', '127.0.0.1:0'];
  const { address } = await launch([
    process.execPath,
    '--no-warnings',
    '--max-old-space-size=64',
    MAIN,
    ...flags,
  ]);
  const [greedy, other] = [await client(address, 'greedy'), await client(address, 'default', { retry: 0 })];
  await greedy.transact(NUMBERS);
  const [own, others] = [await Copy.of(greedy, NAMES), await Copy.of(other, NAMES)];
  await expect(
    greedy.query('[:find ?a ?b ?x :where [?a :n] [?b :n] [(ground [1 2]) [?x ...]]]'),
  ).rejects.toMatchObject({
    code: 'RESOURCE_EXHAUSTED',
    message: expect.stringMatching(/memory/),
  });
  for (const [db, copy] of [
    [other, others],
    [greedy, own],
  ])
    expect(await copy.after(db.transact([['add', 1, ':name', 'a']]))).toEqual(sorted([[1]]));
});

test('the rows of an update are encoded once for all who read them', async () => {
  const db = await embedded();
  const sent = [];
  const outgoing = { send: (message) => message.kind !== 'placed' && sent.push(message), flush() {} };
  const link = { outgoing, signals: new Signals() };
  for (const [i, text] of [NAMES, NAMES, '[:find ?other :where [?other :name]]'].entries()) {
    const request = loadService().Subscribe.requestSerialize({ text });
    void HANDLERS.Subscribe(
      new Call({ call: i + 1, method: 'Subscribe', parts: [request] }, link),
      coreOf(db),
    );
  }
  await db.transact([['add', 1, ':name', 'a']]);
  await eventually(() => expect(sent).toHaveLength(6));
  const updates = sent.filter(
    ({ parts }) => !loadService().Subscribe.responseDeserialize(Buffer.concat(parts)).snapshot,
  );
  expect([updates.length, new Set(updates.map(({ parts }) => parts.at(-1))).size]).toEqual([3, 1]);
});

test.each([
  ['a query', (db) => db.query(ENDLESS)],
  ['a proof', (db) => db.why(ENDLESS, [1])],
  ['an impact', (db) => db.impact([['brake', ':on']])],
])('a server stops without waiting for %s, and its views are none the worse', async (_, ask) => {
  const dir = await folder();
  const { address, stop } = await server({ dir, ...UNLIMITED });
  const db = await client(address, 'default', { retry: 0 });
  await db.transact([...NUMBERS, ['add', 'brake', ':on', true], ['add', 'brake', ':is', 1]]);
  await db.registerRules(`[(free ?x) [?brake :is] (not [?brake :on]) [_ :n ?x]]`);
  const braked = '[:find ?x :where (free ?x) (free ?y) (free ?z) (free ?w) [(+ ?x ?y ?z ?w) ?s] [(neg? ?s)]]';
  await db.createView('braked', braked);
  const subscription = db.subscribeView('braked');
  await subscription.next();
  const outcome = ask(db).catch(({ code }) => code);
  await sleep(200);
  await stop();
  expect(await outcome).toBe('UNAVAILABLE');
  expect(await (await embedded({ dir })).queryView('braked')).toMatchObject({ tx: 3, rows: [] });
});

test('a timeout stops an embedded query too', async () => {
  const db = await embedded(UNLIMITED);
  await db.transact(NUMBERS);
  await expect(db.query(ENDLESS, { timeout: 50 })).rejects.toMatchObject({ code: 'DEADLINE_EXCEEDED' });
  expect(await db.query('[:find (count ?e) :where [?e :n]]', { timeout: 60_000 })).toMatchObject({
    rows: [[1000]],
  });
});

test('an idle database leaves memory and comes back whole, but one with a reader stays', async () => {
  const { address } = await server({ dir: await folder(), idle: 50, threads: 2 });
  const [admin, idle, read] = [
    await client(address),
    await client(address, 'idle'),
    await client(address, 'read'),
  ];
  await read.transact([]);
  await Copy.of(read, NAMES);
  await idle.createView('names', NAMES);
  await idle.transact([['add', 1, ':name', 'a']]);
  const loaded = async () => (await admin.listDatabases()).map((each) => `${each.name} ${each.loaded}`);
  await eventually(async () => expect(await loaded()).toEqual(['default true', 'idle false', 'read true']));
  expect(await idle.stats()).toMatchObject({ tx: 2, work: 0 });
  expect((await idle.queryView('names')).rows).toEqual([[1]]);
});

test('at the limit of open databases an unused one makes room, or the next is refused', async () => {
  const { address } = await server({ dir: await folder(), openDatabases: 2, threads: 1 });
  const [a, b] = [await client(address, 'a'), await client(address, 'b')];
  await a.createView('names', NAMES);
  await b.transact([]);
  await Copy.of(b, NAMES);
  await expect(a.stats()).rejects.toThrow(/limit of 2 open databases/);
  await b.close();
  await eventually(async () => expect(await a.listViews()).toHaveLength(1));
});

test.each(['default', 'Acme.eu'])('dropping %s ends its calls and deletes its files', async (name) => {
  const dir = await folder();
  const { address } = await server({ dir, threads: 1 });
  const [db, reader, other] = [
    await client(address, name),
    await client(address, name),
    await client(address, 'other'),
  ];
  await Promise.all([db, other].map((each) => each.transact([['add', 1, ':name', 'a']])));
  const copy = await Copy.of(reader, NAMES);
  await db.dropDatabase();
  await expect(copy.next()).rejects.toMatchObject({
    code: 'FAILED_PRECONDITION',
    message: `the database ${name} was dropped`,
  });
  expect(await readdir(join(dir, 'databases'))).toEqual(['default', 'other']);
  expect([await rowsOf(db, NAMES), await rowsOf(other, NAMES)]).toEqual([[], [[1]]]);
  await expect((await client(address, 'never')).dropDatabase()).rejects.toMatchObject({ code: 'NOT_FOUND' });
});

test('keepalive ends the subscriptions of a client that has frozen', async () => {
  const { address } = await server({ keepalive: 1000 });
  const sockets = [];
  const proxy = createServer((near) => {
    const far = dial(Number(address.split(':')[1]), '127.0.0.1');
    sockets.push(near.pipe(far), far.pipe(near));
    for (const socket of [near, far]) socket.on('error', () => {});
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  const watcher = await client(address);
  await Copy.of(await client(`127.0.0.1:${proxy.address().port}`, 'default', { retry: 0 }), NAMES);
  onTestFinished(() => (proxy.close(), sockets.forEach((socket) => socket.destroy())));
  await sleep(2200);
  expect(await watcher.stats()).toMatchObject({ subscriptions: 1 });
  for (const socket of sockets) socket.unpipe().pause();
  await eventually(async () => expect(await watcher.stats()).toMatchObject({ subscriptions: 0 }));
});

describe.each([
  ['embedded', embedded],
  ['remote', remote],
])('%s limits', (_, start) => {
  test('on subscriptions, transactions and memory are named, and a full database can be emptied', async () => {
    const db = await start({
      limits: { subscriptions: 2, transactionOperations: 1000, databaseBytes: 300_000 },
    });
    const copies = [await Copy.of(db, NAMES), await Copy.of(db, NAMES)];
    await expect(Copy.of(db, NAMES)).rejects.toMatchObject(exhausted('subscriptions'));
    for (let round = 0; round < 10; round++) {
      void copies[0].subscription.close();
      copies[0] = await Copy.of(db, NAMES);
    }
    await expect(db.transact([...NUMBERS, NUMBERS[0]])).rejects.toMatchObject(
      exhausted('transactionOperations'),
    );
    await db.transact(NUMBERS);
    await expect(db.query('[:find ?a ?b :where [?a :n] [?b :n]]')).rejects.toMatchObject(
      exhausted('databaseBytes'),
    );
    const grow = (round) => db.transact(times(1000, (i) => ['add', i, ':more', round]));
    const outcomes = [];
    for (let round = 0; round < 8; round++) outcomes.push(await grow(round).catch((error) => error));
    expect(outcomes.at(-1)).toMatchObject(exhausted('databaseBytes'));
    await db.transact(times(1000, (i) => ['retract', i, ':more']));
    expect(await grow(0)).toHaveProperty('tx');
  });

  test('a stalled reader is cut off with a cursor, from which it misses nothing', async () => {
    const db = await start({ limits: { readerRows: 2000 } });
    const query = '[:find ?e ?text :where [?e :text ?text]]';
    const copy = await Copy.of(db, query, { progress: false });
    let commit;
    for (let round = 0; (await db.stats()).subscriptions > 0 && round < 100; round++) {
      const add = (i) => db.transact([['add', 1000 * round + i, ':text', 'x'.repeat(200)]]);
      commit = (await Promise.all(times(1000, add))).at(-1);
    }
    const failure = await copy.after(commit).catch((error) => error);
    expect(failure).toMatchObject({
      ...exhausted('readerRows'),
      reason: 'READER_STALLED',
      cursor: copy.cursor,
    });
    copy.subscription = db.subscribe(query, { after: failure.cursor });
    expect(await copy.after(commit)).toEqual(sorted((await db.query(query)).rows));
  });
});

test('writes past the limit on the queue are refused when embedded, and wait on a stream', async () => {
  const options = { limits: { queuedBytes: 100_000 } };
  const flood = (db) =>
    Promise.all(
      times(20, (i) => db.transact(times(1000, (n) => ['add', i, ':n', n])).catch((error) => error)),
    );
  const outcomes = await flood(await embedded(options));
  expect([outcomes[0], outcomes.at(-1)]).toMatchObject([{ tx: 1 }, exhausted('queuedBytes')]);
  expect((await flood(await remote(options))).at(-1)).toEqual({ tx: 20 });
});
