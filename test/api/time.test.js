import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { Copy } from '../support/copy.js';
import { client, embedded, folder, remote, rowsOf, server } from '../support/databases.js';
import { times } from '../support/random.js';

const STATE = '[:find ?s :where ["door" :state ?s]]';
const COUNT = '[:find (count ?e) :where [?e :seen _]]';
const set = (state) => [['add', 'door', ':state', state]];
const seen = (entity) => [['add', entity, ':seen', true]];

describe.each([
  ['embedded', embedded],
  ['remote', remote],
])('%s', (kind, start) => {
  const door = async (options) => {
    const db = await start(options);
    await db.defineAttributes([{ name: ':state', cardinality: 'one' }]);
    return db;
  };

  test('writes wait for the slowest writer, and commit by time, name and sequence', async () => {
    const db = await door();
    const copy = await Copy.of(db, STATE, { progress: false });
    expect(await db.stats()).not.toHaveProperty('frontier');
    const [west, east] = [await db.writer('west', { from: 0 }), await db.writer('east')];
    const receipts = [
      west.write(30, set('d')),
      east.write(30, set('b')),
      east.write(new Date(30), set('c')),
      west.write(20, set('a')),
    ];
    expect((await Promise.all(receipts)).map(({ sequence }) => sequence)).toEqual([1, 1, 2, 2]);
    expect(await east.advance(100)).toMatchObject({ frontier: 0, refused: [], omitted: 0 });
    expect(await db.stats()).toMatchObject({ facts: 0, frontier: 0, writers: 2, waitingWrites: 4 });
    expect(await db.listWriters()).toStrictEqual([
      { name: 'east', open: true, frontier: 100, holding: false, waiting: 2, refused: [] },
      { name: 'west', open: true, frontier: 0, holding: true, waiting: 2, refused: [] },
    ]);
    await west.advance(30);
    expect(await db.query(STATE)).toMatchObject({ rows: [['a']], frontier: 30 });
    await db.closeWriter('west');
    const updates = await Promise.all(times(4, () => copy.subscription.next()));
    expect(updates.map(({ value }) => [value.added[0][0], value.frontier])).toEqual([
      ['a', 30],
      ['b', 30],
      ['c', 30],
      ['d', 100],
    ]);
  });

  test('what is behind a frontier is refused with both times, and a closed writer takes nothing', async () => {
    const db = await door();
    const writer = await db.writer('w', { from: -50 });
    await writer.advance(40);
    const behind = (message) => ({
      code: 'INVALID_ARGUMENT',
      reason: 'BEHIND_FRONTIER',
      message: expect.stringMatching(message),
    });
    await expect(writer.write(39, set('late'))).rejects.toMatchObject(behind(/39.*"w".*40/));
    await expect(db.writer('new', { from: 39 })).rejects.toMatchObject(behind(/39.*40/));
    await writer.advance(10);
    expect([writer.frontier, (await db.writer('w', { from: 0 })).frontier]).toEqual([40, 40]);
    await writer.write(70, set('last'));
    await db.closeWriter('w');
    await expect(writer.write(80, set('x'))).rejects.toMatchObject({ reason: 'WRITER_CLOSED' });
    await expect(db.closeWriter('x')).rejects.toMatchObject({ code: 'NOT_FOUND' });
    expect(await db.query(STATE)).toMatchObject({ rows: [['last']], frontier: 71 });
    expect((await db.writer('w')).frontier).toBe(71);
  });

  test.each([[1.5], [NaN], ['5'], [new Date(NaN)], [9e15], [undefined]])('%s is no time', async (time) => {
    const writer = await (await start()).writer('w');
    for (const call of [writer.write(time, []), writer.advance(time)])
      await expect(call).rejects.toMatchObject({
        code: 'INVALID_ARGUMENT',
        message: expect.stringMatching(/^time must/),
      });
  });

  test('a write that turns out invalid is reported once, to its writer, and blocks nothing', async () => {
    const db = await door();
    const [a, b] = [await db.writer('a'), await db.writer('b')];
    await a.write(1, [...seen(1), ['cas', 'door', ':state', 'open', 'shut']]);
    await a.write(2, set('open'));
    await a.advance(5);
    expect((await b.advance(5)).refused).toEqual([]);
    expect(await db.stats()).toMatchObject({ facts: 1, frontier: 5, waitingWrites: 0 });
    expect((await a.advance(6)).refused).toMatchObject([{ time: 1, sequence: 1, reason: 'CAS_MISMATCH' }]);
    expect((await a.close()).refused).toEqual([]);
    expect((await db.listWriters()).map(({ name }) => name)).toEqual(['b']);
  });

  test('a repeated id gives the first receipt, also after the frontier has passed, and each writer has its own', async () => {
    const db = await door();
    const [a, b] = [await db.writer('a'), await db.writer('b')];
    await a.write(1, set('x'), { id: 'one' });
    await b.write(2, set('y'), { id: 'one' });
    await Promise.all([a.advance(9), b.advance(9)]);
    expect(await a.write(1, set('x'), { id: 'one' })).toEqual({ sequence: 1 });
    await expect(a.write(9, set('z'), { id: 'one' })).rejects.toThrow('used by write 1');
    expect(await rowsOf(db, STATE)).toEqual([['y']]);
  });

  test('through waits for its time without holding up other calls, and answers as of that time', async () => {
    const db = await door();
    await db.createView('state', STATE);
    const early = db.queryView('state', { through: 20 });
    const writer = await db.writer('w');
    for (const time of [10, 20, 21]) await writer.write(time, set(`at ${time}`));
    await writer.advance(20);
    await expect(db.query(STATE, { through: 20, timeout: 30 })).rejects.toMatchObject({
      code: 'DEADLINE_EXCEEDED',
    });
    await expect(db.query('[:find ?x]', { through: 20 })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' });
    await writer.advance(50);
    await db.transact(set('plain'));
    expect(await early).toMatchObject({ rows: [['at 20']], frontier: 21 });
    for (const [through, rows] of [
      [-5, []],
      [9, []],
      [19, [['at 10']]],
      [49, [['at 21']]],
    ])
      expect((await db.query(STATE, { through })).rows).toEqual(rows);
    const never = expect(db.query(STATE, { through: 50 })).rejects.toThrow('closed');
    await db.close();
    await never;
  });

  test('a lease closes a silent writer, which is told why', async () => {
    const db = await door();
    const [dead, live] = [await db.writer('dead', { lease: 60 }), await db.writer('live')];
    await live.write(5, set('freed'));
    await live.advance(10);
    expect((await db.query(STATE, { through: 9 })).rows).toEqual([['freed']]);
    await expect(dead.advance(20)).rejects.toThrow('its lease of 60 ms ran out');
  });

  test('a fact lasts for its ttl in event time, from when it was last added', async () => {
    const db = await start();
    await db.defineAttributes([{ name: ':seen', ttl: 10 }]);
    const writer = await db.writer('w');
    for (const [time, entity] of [
      [0, 1],
      [0, 2],
      [5, 1],
      [15, 1],
    ])
      await writer.write(time, seen(entity));
    await writer.advance(25);
    const counts = await Promise.all([9, 10, 15, 24].map((through) => db.query(COUNT, { through })));
    expect(counts.map(({ rows }) => rows[0][0])).toEqual([2, 1, 1, 1]);
    await writer.advance(26);
    expect((await db.stats()).facts).toBe(0);
  });

  test('a plain fact expires by the clock, with no call to prompt it', async () => {
    const db = await start();
    const copy = await Copy.of(db, '[:find ?e :where [?e :seen _]]', { progress: false });
    await db.defineAttributes([{ name: ':seen', ttl: 40 }]);
    const began = Date.now();
    await db.transact(seen(1));
    expect([(await copy.next()).added, (await copy.next()).removed]).toEqual([[[1]], [[1]]]);
    expect(Date.now() - began).toBeGreaterThanOrEqual(40);
  });

  test('a new ttl applies to the facts that are there, at the frontier', async () => {
    const db = await start();
    await db.defineAttributes([{ name: ':seen', ttl: 100 }]);
    const writer = await db.writer('w');
    for (const time of [0, 10, 40]) await writer.write(time, seen(time));
    await writer.advance(50);
    await db.defineAttributes([{ name: ':seen', ttl: 20 }]);
    expect([await rowsOf(db, COUNT), (await db.query(COUNT, { through: 49 })).rows]).toEqual([[[1]], [[3]]]);
    await db.defineAttributes([{ name: ':seen' }]);
    await writer.advance(500);
    expect(await rowsOf(db, COUNT)).toEqual([[1]]);
  });

  test.runIf(kind === 'embedded')('waiting writes and queries count against the limits', async () => {
    const db = await start({ limits: { waitingBytes: 8000, subscriptions: 1 }, retention: 0 });
    const [slow, fast] = [await db.writer('slow'), await db.writer('fast')];
    const { bytes } = await db.stats();
    await fast.advance(100);
    const fill = async (writer, time) => {
      for (let count = 0; ; count++) {
        const error = await writer.write(time + count, seen(time + count)).then(
          () => undefined,
          (error) => error,
        );
        if (error) return [count, error.code, error.message];
      }
    };
    expect(await fill(fast, 100)).toEqual([
      7,
      'RESOURCE_EXHAUSTED',
      expect.stringMatching(/ahead.*waitingBytes/),
    ]);
    expect(await fill(slow, 0)).toEqual([8, 'RESOURCE_EXHAUSTED', expect.stringMatching(/waitingBytes/)]);
    expect((await db.stats()).bytes - bytes).toBeGreaterThan(7000);
    const waiting = db.query(COUNT, { through: 2 });
    await expect(db.query(COUNT, { through: 3 })).rejects.toMatchObject({ code: 'RESOURCE_EXHAUSTED' });
    await slow.close();
    expect((await waiting).rows).toEqual([[3]]);
    await expect(db.query(COUNT, { through: 2 })).rejects.toMatchObject({ code: 'OUT_OF_RANGE' });
    expect((await db.query(COUNT, { through: 99 })).rows).toEqual([[8]]);
  });
});

test('a writer and a waiting query go on across a restart of their server', async () => {
  const dir = await folder();
  const first = await server({ dir });
  const db = await client(first.address);
  const writer = await db.writer('w');
  await writer.write(1, seen(1));
  const asked = db.query(COUNT, { through: 2 });
  await sleep(20);
  await first.stop();
  const sent = [writer.write(2, seen(2)), writer.write(3, seen(3)), writer.advance(4)];
  await server({ dir, listen: first.address });
  expect(await Promise.all(sent)).toMatchObject([{ sequence: 2 }, { sequence: 3 }, { frontier: 4 }]);
  expect((await asked).rows).toEqual([[2]]);
});

test.each(['waitingBytes', 'databaseBytes'])(
  'writes that share a sync are held to %s as others are',
  async (limit) => {
    const takenBy = async (options) => {
      const writer = await (await embedded({ ...options, limits: { [limit]: 20_000 } })).writer('w');
      const results = await Promise.allSettled(times(200, (time) => writer.write(time, seen(time))));
      return results.filter(({ value }) => value).length;
    };
    const [durable, inMemory] = [await takenBy({ dir: await folder() }), await takenBy()];
    expect([durable, inMemory < 40]).toEqual([inMemory, true]);
  },
);

test('a writer that shares the frontier cannot take the room of the other with later writes', async () => {
  const db = await embedded({ limits: { waitingBytes: 20_000 } });
  const [a, b] = [await db.writer('a'), await db.writer('b')];
  await expect(Promise.all(times(50, (i) => b.write(1e6 + i, seen(i))))).rejects.toThrow('ahead of another');
  expect(await a.write(0, seen(0))).toEqual({ sequence: 1 });
});

test('a lease does not run out because the database was busy', async () => {
  const db = await embedded();
  const writer = await db.writer('w', { lease: 200 });
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
  await sleep(5);
  expect(await writer.advance(1)).toMatchObject({ frontier: 1 });
});
