// What a database relies on of any log.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { openDisk, openStorage } from '../../dist/src/storage/index.js';
import { Nats } from '../../dist/src/storage/nats/index.js';
import { SharedLog } from '../../dist/src/storage/shared/shared-log.js';
import { folder } from '../support/databases.js';
import { NatsCluster } from '../support/nats.js';
import { times } from '../support/random.js';

let cluster;
beforeAll(async () => void (cluster = await NatsCluster.start()), 60_000);
afterAll(() => cluster?.stop());

/** Each gives the means to open one new log again and again. */
const KINDS = {
  async LevelDB() {
    const dir = await folder();
    return async () => openStorage(await openDisk(dir), expect.unreachable);
  },
  async JetStream() {
    const nats = await Nats.connect(cluster.options());
    onTestFinished(() => nats.close());
    return async () => {
      const holding = await nats.hold('db');
      return { log: await SharedLog.open(holding), close: () => holding.stream.close() };
    };
  },
};

const textOf = (bytes) => Buffer.from(bytes).toString('latin1');
const append = (log, ...texts) =>
  log.append(
    texts.map((text) => Buffer.from(text, 'latin1')),
    expect.unreachable,
  );
const placeOf = ({ position, memo }) => [position, memo];

async function replay(log, ...place) {
  const texts = [];
  for await (const record of log.replay(...place)) texts.push(textOf(record));
  return texts;
}

describe.each(Object.keys(KINDS))('a log in %s', (kind) => {
  async function start() {
    const open = await KINDS[kind]();
    let storage = await open();
    onTestFinished(() => storage.close());
    const reopen = async () => (await storage.close(), (storage = await open()).log);
    expect(await replay(storage.log, 0)).toEqual([]);
    return { log: storage.log, reopen };
  }

  test('gives back what was appended, in order and byte for byte, under one history', async () => {
    const { log, reopen } = await start();
    const texts = ['a', 'a', '\0\xff\r\n', 'x'.repeat(3_000_000), ...times(300, String)];
    await append(log, texts[0]);
    await append(log, ...texts.slice(1, 4));
    for (const text of texts.slice(4)) await append(log, text);
    const again = await reopen();
    expect(await replay(again, 0)).toEqual(texts);
    expect([again.logId, again.position]).toEqual([log.logId, log.position]);
    expect((await start()).log.logId).not.toBe(log.logId);
  });

  test('goes on from any place that it has been at, and takes appends after a replay', async () => {
    const { log, reopen } = await start();
    const places = [];
    for (const texts of [['a', 'b'], ['c'], ['d']]) places.push((await append(log, ...texts), placeOf(log)));
    expect(await replay(await reopen(), ...places[0])).toEqual(['c', 'd']);
    const again = await reopen();
    expect(await replay(again, ...places[2])).toEqual([]);
    await append(again, 'e');
    for (const reach of ['announced', 'end', 'certain']) await again.catchUp(reach, expect.unreachable);
    expect(await replay(await reopen(), ...places[1])).toEqual(['d', 'e']);
  });

  test('keeps all after a trim, and refuses a replay from before it', async () => {
    const { log, reopen } = await start();
    await append(log, 'a');
    const early = placeOf(log);
    await append(log, 'b');
    const late = placeOf(log);
    await Promise.all([log.trim(late[0]), append(log, 'c')]);
    const again = await reopen();
    expect(again.trimmed).toBe(late[0]);
    await expect(replay(again, ...early)).rejects.toThrow(/trimmed|fallen behind/);
    expect(await replay(again, ...late)).toEqual(['c']);
  });
});
