// Starts that die or are stopped while they run views.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { open } from 'factflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { folderOf } from '../../dist/src/database/durability/layout.js';
import { launch, MAIN, serve } from '../support/cli.js';
import { client, folder } from '../support/databases.js';
import { times } from '../support/random.js';

const COUNT = '[:find (count ?e) :where [?e :n]]';
/** Lists n^4 bindings, and keeps none. */
const SLOW = '[:find ?a :where [?a :n ?x] [?b :n ?y] [?c :n ?z] [?d :n ?w] [(+ ?x ?y ?z ?w) ?s] [(neg? ?s)]]';
const numbers = (count) => times(count, (i) => ['add', i, ':n', i]);
const markerIn = (dir) => join(folderOf(dir, 'default'), 'STARTING');
const failuresOf = async (db) =>
  Object.fromEntries((await db.listViews()).map(({ name, failure }) => [name, failure]));

/** A server that has got as far as evaluating the view `slow`. */
async function startingSlowly() {
  const dir = await folder();
  const db = await open({ dir });
  await db.transact(numbers(50));
  await db.createView('count', COUNT);
  await db.createView('slow', SLOW, { checkpoint: false });
  await db.close();
  const child = spawn(process.execPath, [MAIN, 'serve', '--listen', '127.0.0.1:0', '--dir', dir]);
  onTestFinished(() => child.kill('SIGKILL'));
  await vi.waitFor(async () => expect(await readFile(markerIn(dir), 'utf8')).toContain('slow'), {
    timeout: 20_000,
    interval: 5,
  });
  return { dir, stop: async (signal) => (child.kill(signal), (await once(child, 'exit'))[0]) };
}

test('a start that dies in a view sets that view aside, until it is created again', async () => {
  const { dir, stop } = await startingSlowly();
  await stop('SIGKILL');
  for (let start = 0; start < 2; start++) {
    const running = await serve('--dir', dir, '--log-level', 'silent');
    const db = await client(running.address);
    expect(await failuresOf(db)).toEqual({ count: undefined, slow: expect.stringMatching(/a start died/) });
    expect((await db.queryView('count')).rows).toEqual([[50]]);
    if (start === 1) {
      await db.transact(times(48, (i) => ['retract', i, ':n']));
      await db.createView('slow', SLOW);
      expect((await db.queryView('slow')).rows).toEqual([]);
    }
    await running.stop('SIGTERM');
  }
});

test('a start that is asked to stop blames no view', async () => {
  const { dir, stop } = await startingSlowly();
  expect(await stop('SIGTERM')).toBe(0);
  const db = await client((await serve('--dir', dir, '--log-level', 'silent')).address);
  expect(await failuresOf(db)).toEqual({ count: undefined, slow: undefined });
});

test('a server finds the view that kills its thread in every replay, and goes on without it', async () => {
  // The heap seems empty, so nothing but the death of the thread stops the view.
  const blind = `import v8 from 'node:v8'; import module from 'node:module';
    v8.getHeapStatistics = () => ({ used_heap_size: 0, heap_size_limit: 2 ** 32 }); module.syncBuiltinESMExports();`;
  const [dir, preload] = [await folder(), join(await folder(), 'blind.mjs')];
  await writeFile(preload, blind);
  const flags = [
    '--listen',
    '127.0.0.1:0',
    '--log-level',
    'silent',
    '--dir',
    dir,
    '--limit',
    'heapBytes=8GiB',
  ];
  const start = () =>
    launch([process.execPath, '--max-old-space-size=64', '--import', preload, MAIN, 'serve', ...flags]);
  const first = await start();
  const db = await client(first.address);
  await db.createView('count', COUNT);
  await db.createView('hog', '[:find ?s :where [0 :text ?t] [_ :n ?n] [(tuple ?t ?n) ?s]]');
  await db.transact([['add', 0, ':text', 'x'.repeat(50_000)]]);
  await first.stop('SIGTERM');
  const second = await start();
  const again = await client(second.address);
  expect(await again.transact(numbers(10_000))).toEqual({ tx: 4 });
  expect(await failuresOf(again)).toEqual({ count: undefined, hog: expect.stringMatching(/a start died/) });
  await second.stop('SIGKILL');
  expect((await (await client((await start()).address)).queryView('count')).rows).toEqual([[10_000]]);
});

test.each(['', '{"fatalViews":', 'null', '{"fatalViews":["gone"]}'])(
  'the marker %j does no harm',
  async (text) => {
    const dir = await folder();
    await open({ dir }).then((db) => db.createView('count', COUNT).finally(() => db.close()));
    await writeFile(markerIn(dir), text);
    expect(await open({ dir }).then((db) => failuresOf(db).finally(() => db.close()))).toEqual({
      count: undefined,
    });
    await expect(readFile(markerIn(dir))).rejects.toThrow('ENOENT');
  },
);
