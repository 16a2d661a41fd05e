// How a client chooses among servers. These are stand-ins, which share no log and note what they are sent.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { promisify } from 'node:util';
import { Server, ServerCredentials, status } from '@grpc/grpc-js';
import { connect, keyword } from 'factflow';
import { HealthImplementation } from 'grpc-health-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { rank, rankForSubscription, score } from '../../dist/clients/typescript/placement.js';
import { loadService, SEEN_KEY } from '../../dist/src/protocol/wire/index.js';
import { client } from '../support/databases.js';
import { times } from '../support/random.js';

const ADDRESSES = ['10.0.0.1:7411', '10.0.0.2:7411', '10.0.0.3:7411', 'db.example.com:7411'];
const KEYS = times(4000, (i) => `tenant-${i}`);

describe('a ranking', () => {
  const places = (ranking) => ranking.map((address) => ADDRESSES.indexOf(address));
  const forArgs = (args, spread) => rankForSubscription(rank(ADDRESSES, 'acme'), 'acme', args, spread);

  // Clients in other languages must give the same.
  test.each([
    ['default', 165275282635477, [1, 3, 2, 0]],
    ['acme', 71433505281575, [3, 1, 0, 2]],
    ['acme\n[42]', 280432122191613, [0, 2, 1, 3]],
    ['acme\n["zoë" :a/b]', 148003721014685, [1, 2, 0, 3]],
    ['acme\n[[1 2] true 1.5]', 189834868908021, [0, 1, 3, 2]],
  ])('for the key %j is fixed, whatever the order of the list', (key, firstScore, order) => {
    expect(score(ADDRESSES[0], key)).toBe(firstScore);
    expect(places(rank(ADDRESSES, key))).toEqual(order);
    expect(places(rank(ADDRESSES.toReversed(), key))).toEqual(order);
  });

  test.each([
    [[], Infinity, [3, 1, 0, 2]],
    [[42], Infinity, [0, 2, 1, 3]],
    [[42], 3, [0, 1, 3, 2]],
    [[42], 2, [1, 3, 0, 2]],
    [[42], 1, [3, 1, 0, 2]],
    [['zoë', keyword('a/b')], Infinity, [1, 2, 0, 3]],
    [[[1, 2], true, 1.5], Infinity, [0, 1, 3, 2]],
  ])("for the arguments %j reorders the database's top %d", (args, spread, order) => {
    expect(places(forArgs(args, spread))).toEqual(order);
  });

  test('gives each server a like share', () => {
    const firsts = KEYS.map((key) => rank(ADDRESSES, key)[0]);
    for (const address of ADDRESSES)
      expect(Math.abs(firsts.filter((first) => first === address).length - 1000)).toBeLessThan(100);
  });

  test('moves only the keys of a server that is lost, and to all the others', () => {
    const [lost, ...rest] = ADDRESSES;
    const moves = KEYS.map((key) => [rank(ADDRESSES, key)[0], rank(rest, key)[0]]).filter(
      ([a, b]) => a !== b,
    );
    expect(new Set(moves.map(([from]) => from))).toEqual(new Set([lost]));
    expect(new Set(moves.map(([, to]) => to))).toEqual(new Set(rest));
  });
});

test.each([
  [{ address: [] }, /address must be HOST:PORT/],
  [{ address: '127.0.0.1:1,' }, /address must be HOST:PORT/],
  [{ address: ['127.0.0.1:1', 2] }, /address must be a string/],
  [{ address: 7411 }, /address must be a string/],
  [{ spread: 0 }, /spread must be a whole number/],
  [{ spread: 1.5 }, /spread must be a whole number/],
  [{ spread: '2' }, /spread must be a whole number/],
  [{ keepalive: 0 }, /keepalive must be a number/],
])('the options %j are refused', async (options, message) => {
  await expect(connect(options)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringMatching(message),
  });
});

/** It answers with its `tx`. While `refuses` is set, it fails each call that it has read. */
async function standIn() {
  const [grpc, health] = [new Server(), new HealthImplementation({ '': 'SERVING' })];
  const self = { tx: 0, refuses: false, seen: [], chunks: [], health };
  const refusal = { code: status.UNAVAILABLE, details: 'cut off' };
  const unary = (call, respond) => {
    self.seen.push(call.metadata.get(SEEN_KEY)[0]);
    respond(self.refuses ? refusal : null, { tx: self.tx });
  };
  const TransactStream = (call) => {
    call.on('end', () => call.end());
    call.on('data', (chunk) => {
      self.chunks.push(chunk);
      if (self.refuses) call.emit('error', refusal);
      else call.write({ tx: ++self.tx });
    });
  };
  health.addToServer(grpc);
  grpc.addService(loadService(), { Stats: unary, DropDatabase: unary, TransactStream });
  const port = await promisify(grpc.bindAsync.bind(grpc))('127.0.0.1:0', ServerCredentials.createInsecure());
  onTestFinished(() => grpc.forceShutdown());
  return Object.assign(self, { address: `127.0.0.1:${port}` });
}

/** It accepts connections and says nothing, as a stopped process does. */
async function frozen() {
  const sockets = [];
  const listener = createServer((socket) => sockets.push(socket)).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    listener.close();
  });
  return { address: `127.0.0.1:${listener.address().port}`, sockets };
}

/** A client whose database ranks the first server first. */
function clientOf(servers, options) {
  const addresses = servers.map(({ address }) => address);
  return client(
    addresses,
    KEYS.find((key) => rank(addresses, key)[0] === addresses[0]),
    options,
  );
}

function cutOff(server, isCutOff = true) {
  server.refuses = isCutOff;
  server.health.setStatus('', isCutOff ? 'NOT_SERVING' : 'SERVING');
}

describe('a client of several servers', () => {
  test('resends under the same id and attempt, and goes back to a server that serves again', async () => {
    const [a, b] = [await standIn(), await standIn()];
    const db = await clientOf([a, b]);
    await db.stats();
    cutOff(a);
    await Promise.all([db.transact([], { id: 'mine' }), db.transact([])]);
    const [original] = a.chunks;
    expect(original).toMatchObject({ id: 'mine', resent: false });
    expect(b.chunks).toMatchObject([
      { id: 'mine', attempt: original.attempt, resent: true },
      { resent: true },
    ]);
    expect(new Set([0, ...b.chunks.map(({ attempt }) => attempt)]).size).toBe(3);
    await db.stats();
    expect([a.seen.length, b.seen.length]).toEqual([1, 1]);
    cutOff(a, false);
    a.tx = 1000;
    await vi.waitFor(async () => expect((await db.transact([])).tx).toBeGreaterThan(1000), 20_000);
  });

  test('says which tx it has seen, until the database is dropped', async () => {
    const [a, b] = [await standIn(), await standIn()];
    const [db, single] = [await clientOf([a, b]), await clientOf([b])];
    a.tx = 6;
    await db.transact([]);
    cutOff(a);
    await db.stats();
    await db.dropDatabase();
    await db.stats();
    await single.transact([]);
    await single.stats();
    expect(b.seen).toEqual(['7', '7', undefined, undefined]);
  });

  test('never sends a drop twice', async () => {
    const [a, b] = [await standIn(), await standIn()];
    const db = await clientOf([a, b]);
    await db.stats();
    cutOff(a);
    await expect(db.dropDatabase()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    expect(b.seen).toEqual([]);
  });

  test('with no patience fails a lost call, and sends new ones to a server that serves', async () => {
    const [a, b] = [await standIn(), await standIn()];
    b.tx = 2;
    const db = await clientOf([a, b], { retry: 0 });
    await db.stats();
    cutOff(a);
    await expect(db.stats()).rejects.toThrow('cut off');
    for (const each of [db, await clientOf([a, b], { retry: 0 })]) expect((await each.stats()).tx).toBe(2);
  });

  test('gives up once all have refused for the retry period', async () => {
    const servers = [await standIn(), await standIn()];
    const db = await clientOf(servers, { retry: 300 });
    for (const each of servers) cutOff(each);
    const began = performance.now();
    await expect(db.stats()).rejects.toThrow('cut off');
    expect(performance.now() - began).toBeGreaterThanOrEqual(300);
  });

  test('passes over a frozen server, and connects without waiting for it', async () => {
    const [a, b] = [await frozen(), await standIn()];
    const began = performance.now();
    await clientOf([a, b], { keepalive: 60_000 });
    expect((await (await clientOf([a, b], { keepalive: 1000 })).transact([])).tx).toBe(1);
    await expect(clientOf([a, await frozen()], { keepalive: 200 })).rejects.toThrow('no server answers');
    expect(performance.now() - began).toBeLessThan(9000);
  });
});
