// Many reads on one stream.
import { once } from 'node:events';
import { connect as dial } from 'node:http2';
import { Client, credentials, status } from '@grpc/grpc-js';
import { expect, onTestFinished, test, vi } from 'vitest';
import { loadService } from '../../dist/src/protocol/wire/index.js';
import { Copy, sorted } from '../support/copy.js';
import { client, file, remote, server, sharedServer } from '../support/databases.js';
import { times } from '../support/random.js';

const VALUE = '[:find ?v :in $ ?e :where [?e :v ?v]]';
const TEXTS = '[:find ?e ?text :where [?e :text ?text]]';
const service = loadService();
const texts = (count) => times(count, (i) => ['add', i, ':text', String(i).padEnd(10_000)]);

/** A `ReadStream` as a program without our client would use it. */
async function rawStream() {
  const address = await sharedServer();
  const raw = new Client(address, credentials.createInsecure());
  const { path, requestSerialize, responseDeserialize } = service.ReadStream;
  const call = raw.makeBidiStreamRequest(path, requestSerialize, responseDeserialize);
  const frames = [];
  call.on('data', (message) => frames.push(...message.frames)).on('error', () => {});
  const ended = new Promise((resolve) => call.on('status', resolve));
  onTestFinished(() => (call.cancel(), raw.close()));
  const start = (id, method, request, more) => ({
    id,
    start: { method, request: service[method]?.requestSerialize(request), ...more },
  });
  const of = (id) => frames.filter((frame) => frame.id === id && frame.placed === undefined);
  const endOf = (id) =>
    vi.waitFor(() => (expect(of(id).at(-1)?.end).toBeDefined(), of(id).at(-1).end), 20_000);
  return { address, call, ended, start, of, endOf, send: (...all) => call.write({ frames: all }) };
}

test('thousands of subscriptions that are opened and closed disturb none that stays', async () => {
  const db = await client(await sharedServer(), 'burst', { retry: 0 });
  await db.transact([['add', 'kept', ':v', 0]]);
  const kept = await Copy.of(db, VALUE, { args: ['kept'] });
  for (let round = 1; round <= 2; round++) {
    const others = times(2000, (i) => db.subscribe(VALUE, { args: [i % 10] }));
    await Promise.all(others.map((each) => each.next()));
    await Promise.all(others.map((each) => each.close()));
    expect(await db.stats()).toMatchObject({ subscriptions: 1 });
    expect(await kept.after(db.transact([['add', 'kept', ':v', round]]))).toHaveLength(round + 1);
  }
});

test('a stalled reader holds up no other, and misses nothing', async () => {
  const db = await remote();
  const [stalled, quick] = [await Copy.of(db, TEXTS), await Copy.of(db, TEXTS)];
  let commit;
  for (const op of texts(600)) commit = db.transact([op]);
  expect(await quick.after(commit)).toHaveLength(600);
  expect((await db.query(TEXTS)).rows).toHaveLength(600);
  const waiting = '[:find (max ?n) :where [_ :subscription/waiting-rows ?n]]';
  expect((await db.query(waiting, { system: true })).rows[0][0]).toBeGreaterThan(400);
  expect(await stalled.after(commit)).toEqual(await quick.after(commit));
});

test('a request that is too large fails alone', async () => {
  const db = await client(await sharedServer(), 'large', { retry: 0 });
  const kept = await Copy.of(db, VALUE, { args: [1] });
  const args = [times(5, () => new Uint8Array(2 ** 24))];
  await expect(db.query('[:find ?x :in [?x ...]]', { args })).rejects.toMatchObject({
    code: 'RESOURCE_EXHAUSTED',
    message: expect.stringContaining('64 MiB'),
  });
  expect(await kept.after(db.transact([['add', 1, ':v', 2]]))).toEqual(sorted([[2]]));
});

test('a read pauses until it is acknowledged, or its client has closed its side', async () => {
  const { address, call, ended, send, start, of, endOf } = await rawStream();
  await (await client(address)).transact(texts(600));
  send(start(1, 'Query', { text: TEXTS }), start(2, 'Query', { text: TEXTS }), start(3, 'Stats', {}));
  await endOf(3);
  // The queries' last responses may be behind that end, but not behind the answer to a read that starts after it.
  send(start(4, 'Stats', {}));
  await endOf(4);
  const first = of(1).length;
  expect([first > 0, first < 8]).toEqual([true, true]);
  send({ id: 1, acknowledge: first });
  await vi.waitFor(() => expect(of(1).length).toBeGreaterThan(first));
  expect(of(2)).toHaveLength(first);
  call.end();
  expect(await ended).toMatchObject({ code: status.OK });
  for (const id of [1, 2]) {
    const responses = of(id).flatMap(({ response }) =>
      response ? service.Query.responseDeserialize(response) : [],
    );
    expect(responses.flatMap(({ rows }) => rows)).toHaveLength(600);
  }
});

test('each read fails by itself, and its id is then free', async () => {
  const { send, start, endOf } = await rawStream();
  send(
    start(1, 'Query', { text: '[:find ?x\n :where (nope ?x)]' }),
    start(2, 'DropDatabase', {}),
    start(3, 'Nothing'),
    { id: 4, start: { method: 'Query', request: Buffer.of(255) } },
    start(5, 'Query', { text: TEXTS, through: 5 }, { timeout: 20 }),
    start(6, 'Subscribe', { text: TEXTS }),
    { id: 6, cancel: true },
    { id: 99, cancel: true },
    { id: 99, acknowledge: 1 },
  );
  expect((await Promise.all([1, 2, 3, 4, 5, 6].map(endOf))).map(({ refusal }) => refusal)).toMatchObject([
    { code: status.INVALID_ARGUMENT, line: 2, column: 10 },
    { code: status.INVALID_ARGUMENT, message: expect.stringContaining('is not a read') },
    { code: status.INVALID_ARGUMENT, message: expect.stringContaining('is not a read') },
    { code: status.INVALID_ARGUMENT, message: expect.stringContaining('deserializing') },
    { code: status.DEADLINE_EXCEEDED },
    { code: status.CANCELLED },
  ]);
  send(start(1, 'Stats', {}));
  await vi.waitFor(async () => expect(await endOf(1)).toEqual({ refusal: null }));
});

test.each([
  [
    'an id that is in use',
    (start) => times(2, () => start(1, 'Subscribe', { text: TEXTS })),
    /has not ended/,
  ],
  ['too many frames', () => times(1025, (id) => ({ id, cancel: true })), /1,024 frames/],
])('%s ends the stream and its reads', async (_, frames, details) => {
  const { address, send, start, ended } = await rawStream();
  send(...frames(start));
  expect(await ended).toMatchObject({
    code: status.INVALID_ARGUMENT,
    details: expect.stringMatching(details),
  });
  expect(await (await client(address)).stats()).toMatchObject({ subscriptions: 0 });
});

test.each([
  ['/factflow.v1.FactflowService/Transact', status.UNAUTHENTICATED],
  ['/factflow.v1.FactflowService/Query', status.UNAUTHENTICATED],
  ['/factflow.v1.FactflowService/ReadStream', status.UNAUTHENTICATED],
  ['/grpc.health.v1.Health/Check', status.RESOURCE_EXHAUSTED],
  ['/grpc.reflection.v1.ServerReflection/ServerReflectionInfo', status.RESOURCE_EXHAUSTED],
])('without a token, %s is refused before its body has come', async (path, code) => {
  const { address } = await server({ auth: { secretFile: await file('s'.repeat(32)) } });
  const session = dial(`http://${address}`);
  const call = session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' });
  // The prefix of a message of 60 MB.
  call.write(Buffer.of(0, 3, 147, 135, 0));
  const [headers] = await once(call, 'response').finally(() => session.destroy());
  expect(Number(headers['grpc-status'])).toBe(code);
});
