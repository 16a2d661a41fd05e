import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Copy, sorted } from '../support/copy.js';
import { client, folder, server } from '../support/databases.js';
import { times } from '../support/random.js';

const NAMES = '[:find ?e :where [?e :name]]';

async function restartable(options) {
  const dir = await folder();
  let running = await server({ dir, ...options });
  return {
    address: running.address,
    stop: () => running.stop(),
    start: async () => (running = await server({ dir, listen: running.address, ...options })),
  };
}

test('calls that are made while the server is away take effect in order once it is back', async () => {
  const { address, stop, start } = await restartable();
  const db = await client(address);
  await stop();
  const subscription = db.subscribe(NAMES);
  const calls = Promise.all([
    db.transact([['add', 1, ':name', 'a']]),
    db.createView('names', NAMES),
    db.queryView('names'),
    db.dropView('unknown').catch(({ code }) => code),
  ]);
  await sleep(100);
  await start();
  expect(await calls).toMatchObject([{ tx: 1 }, { tx: 2 }, { rows: [[1]] }, 'NOT_FOUND']);
  expect(await new Copy(subscription).after({ tx: 1 })).toEqual(sorted([[1]]));
});

test('a tentative subscription starts again from a snapshot', async () => {
  const { address, stop, start } = await restartable();
  const db = await client(address);
  const writer = await db.writer('east');
  await writer.write(5, [['add', 1, ':name', 'a']]);
  const subscription = db.subscribe(NAMES, { tentative: true });
  expect((await subscription.next()).value).toMatchObject({ snapshot: true, added: [[1]] });
  await stop();
  await start();
  expect((await subscription.next()).value).toMatchObject({ snapshot: true, added: [[1]] });
  await writer.write(6, [['add', 2, ':name', 'b']]);
  expect((await subscription.next()).value).toMatchObject({ snapshot: false, added: [[2]] });
});

test("a client's write does not wait for its own long query, which does not see it", async () => {
  const db = await client((await server()).address);
  await db.transact(times(2000, (i) => ['add', i, ':n', i]));
  const endless =
    '[:find (count ?a) :where [?a :n ?x] [_ :n ?y] [_ :n ?z] [(* ?x ?y ?z) ?p] [(mod ?p 7) ?m] [(> ?m 8)]]';
  const long = db.query(endless, { timeout: 3000 }).catch(({ code }) => code);
  const [before, commit] = [db.query(NAMES), db.transact([['add', 1, ':name', 'a']])];
  expect(await Promise.race([long, commit])).toEqual({ tx: 2 });
  expect([(await before).rows, await long]).toEqual([[], 'DEADLINE_EXCEEDED']);
});

test('a quiet subscription resumes although its last update is older than the retention', async () => {
  const { address, stop, start } = await restartable({ retentionBytes: 1000 });
  const db = await client(address);
  const copy = await Copy.of(db, NAMES, { progress: false });
  const next = copy.next();
  for (let i = 0; i < 100; i++) await db.transact([['add', i, ':other', i]]);
  await expect(db.subscribe(NAMES, { after: copy.cursor }).next()).rejects.toMatchObject({
    code: 'OUT_OF_RANGE',
  });
  await sleep(2500);
  await stop();
  await start();
  const { tx } = await db.transact([['add', 1, ':name', 'a']]);
  expect(await next).toMatchObject({ tx, added: [[1]] });
});

test('a server that stays away fails calls after the retry period, and close does not wait for it', async () => {
  const { address, stop } = await restartable();
  const [hasty, patient] = [await client(address, 'default', { retry: 200 }), await client(address)];
  const [failing, waiting] = [await Copy.of(hasty, NAMES), await Copy.of(patient, NAMES)];
  await stop();
  await expect(hasty.transact([])).rejects.toThrow(/may or may not have been committed/);
  for (const call of [() => hasty.stats(), () => failing.next()])
    await expect(call()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  const next = waiting.subscription.next();
  await sleep(50);
  await patient.close();
  expect(await next).toEqual({ done: true, value: undefined });
});

test('calls in line behind one another share one retry period', async () => {
  const { address, stop, start } = await restartable();
  const db = await client(address, 'default', { retry: 200 });
  await stop();
  const calls = times(20, () => [db.transact([]), db.stats()])
    .flat()
    .map((call) => call.catch(({ code }) => code));
  await calls[1];
  await start();
  expect(new Set(await Promise.all(calls))).toEqual(new Set(['UNAVAILABLE']));
});

test('an outage that outlasted the retry period does not shorten the wait in the next', async () => {
  const { address, stop, start } = await restartable();
  const db = await client(address, 'default', { retry: 600 });
  await stop();
  await expect(db.stats()).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  await start();
  let copy;
  while (!copy) copy = await sleep(100).then(() => Copy.of(db, NAMES).catch(() => undefined));
  await sleep(700);
  const failed = copy.next().catch(() => performance.now());
  const stopped = performance.now();
  await stop();
  expect((await failed) - stopped).toBeGreaterThanOrEqual(600);
});

test('only a drop that finds none of its rules could pass for one that was repeated', async () => {
  const db = await client((await server()).address);
  await db.registerRules('[(a ?e) [?e :a]]');
  const reasonFor = (names) => db.dropRules(names).catch(({ reason }) => reason);
  expect([await reasonFor(['a', 'typo']), await reasonFor(['typo'])]).toEqual([undefined, 'UNKNOWN_RULE']);
});

test('a server that has lost its data does not pass for the one before', async () => {
  const first = await server();
  const copy = await Copy.of(await client(first.address), NAMES);
  await first.stop();
  await server({ listen: first.address });
  await expect(copy.next()).rejects.toMatchObject({ code: 'OUT_OF_RANGE' });
});
