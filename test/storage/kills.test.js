import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { launch, MAIN, serve } from '../support/cli.js';
import { Copy } from '../support/copy.js';
import { client, embedded, folder, rowsOf } from '../support/databases.js';
import { CLEARING, define, DEFINING, Expected, transaction, VIEWS, viewsOf } from '../support/graph.js';
import { random, times } from '../support/random.js';

const KILL_AT = new URL('../support/kill-at.js', import.meta.url).href;
const IN_FLIGHT = 4;

test(
  'a client sees nothing of 32 kills: under load, in checkpoints and in recovery',
  { timeout: 240_000 },
  async () => {
    const choices = random(1);
    const dir = await folder();
    let server = await serve('--dir', dir);
    const { address } = server;
    const db = await client(address, 'default', { retry: 60_000 });
    await define(db);
    const expected = new Expected();

    // The writer and the readers are plain loops that know nothing of failures.
    let [steps, writing] = [0, true];
    const writer = (async () => {
      while (writing) {
        const commits = await Promise.all(times(IN_FLIGHT, (i) => db.transact(transaction(steps + i))));
        expect(commits).toEqual(times(IN_FLIGHT, (i) => ({ tx: DEFINING + steps + i + 1 })));
        steps += IN_FLIGHT;
        await sleep(25);
      }
    })();
    const other = await client(address, 'default', { retry: 60_000 });
    const follow = async (name, subscription) => {
      const copy = new Copy(subscription);
      await copy.next();
      for (let { tx } = copy; writing || copy.tx < DEFINING + steps; tx++) {
        expect([copy.tx, [...copy.rows].sort()]).toEqual([tx, expected.after(tx - DEFINING)[name]]);
        await copy.next();
      }
      return copy;
    };
    const readers = [
      ...Object.keys(VIEWS).map((name) => follow(name, other.subscribeView(name, { progress: true }))),
      follow('reach', other.subscribe(VIEWS.reach, { progress: true })),
    ];

    const flags = ['serve', '--dir', dir, '--listen', address, '--checkpoint-bytes', '3000'];
    const kills = {
      'any moment': () => 0,
      commit: () => choices.between(3, 20),
      checkpoint: () => choices.between(1, 14),
      loading: () => choices.between(1, 12),
      replay: () => choices.between(1, 4),
    };
    await server.stop('SIGKILL');
    const killer = (async () => {
      for (let kill = 0; kill < 31; kill++) {
        const place = Object.keys(kills)[[0, 2, 1, 4, 2, 3][kill % 6]];
        server = await launch([process.execPath, '--import', KILL_AT, MAIN, ...flags], {
          KILL_AT: `${place}:${kills[place]()}`,
        });
        if (place === 'loading') expect(server.address).toBeUndefined();
        if (place === 'any moment') {
          for (const before = steps; steps === before;) await sleep(5);
          await sleep(choices.below(300)).then(() => server.stop('SIGKILL'));
        }
        expect((await server.exited)[1]).toBe('SIGKILL');
      }
    })();
    await Promise.race([killer, writer, ...readers]);
    server = await launch([process.execPath, MAIN, ...flags]);
    writing = false;
    await writer;

    expect(steps).toBeGreaterThan(100);
    expect(await viewsOf(db)).toEqual(expected.after(steps));
    expect(await rowsOf(db, '[:find ?step :where [_ :step ?step]]')).toEqual([[steps - 1]]);
    const cleared = await db.transact(CLEARING);
    expect(cleared.tx).toBe(DEFINING + steps + 1);
    for (const copy of await Promise.all(readers)) expect(await copy.after(cleared)).toEqual([]);
    expect(await db.stats()).toMatchObject({ facts: 0, arrangedRows: 0 });
    expect(await server.stop('SIGTERM')).toBe(0);
    expect(await (await embedded({ dir })).stats()).toMatchObject({ facts: 0, arrangedRows: 0, work: 0 });
  },
);

test.skipIf(process.platform === 'win32')(
  'a file that cannot grow refuses a transaction, and nothing else',
  async () => {
    const dir = await folder();
    const limited = ['sh', '-c', 'ulimit -f 1024 && exec "$@"', 'sh', process.execPath, MAIN];
    const { address, stop } = await launch([...limited, 'serve', '--dir', dir, '--listen', '127.0.0.1:0']);
    const db = await client(address);
    await db.transact([['add', 1, ':text', 'small']]);
    const copy = await Copy.of(db, '[:find ?e :where [?e :text]]');
    const large = db.transact([['add', 2, ':text', 'large'.repeat(2 ** 19)]]);
    await expect(large).rejects.toMatchObject({ code: 'UNAVAILABLE', reason: 'WRITE_FAILED' });
    expect(await db.stats()).toMatchObject({ tx: 1, facts: 1 });
    expect(await copy.after(db.transact([['add', 3, ':text', 'small']]))).toEqual(['[ 1 ]', '[ 3 ]']);
    await stop('SIGKILL');
    expect(await rowsOf(await embedded({ dir }), '[:find ?e :where [?e :text]]')).toEqual([[1], [3]]);
  },
);
