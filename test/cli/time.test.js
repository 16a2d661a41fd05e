import { expect, test } from 'vitest';
import { lines, workbench } from './run.js';

const N = '[:find ?n :where [_ :n ?n]]';

test('query --tentative includes waiting writes, and --with a transaction that never commits', async () => {
  const { db, run, attempt } = await workbench();
  await (await db.writer('west')).write(5, [['add', 1, ':n', 1]]);
  expect(await run('query', N, '--tentative')).toBe(lines('[1]'));
  expect(
    await run('query', N, '--with', '[:db/add 2 :n 2] [:db/add 3 :n 3]', '--with', '[:db/retract 3 :n]'),
  ).toBe(lines('[2]'));
  expect(await run('query', N)).toBe('');
  expect(await attempt('query', N, '--tentative', '--as-of', '0')).toMatchObject({ status: 2 });
});

test('writers are opened, advanced and closed, and status says which holds the frontier', async () => {
  const { db, run } = await workbench();
  expect([await run('writers'), await run('status')]).toEqual([
    'no writers\n',
    expect.not.stringMatching(/frontier|heldBy/),
  ]);
  await run('writers', 'open', 'east', '--from', '1969-12-31T23:59:59Z', '--lease', '1h');
  await (await db.writer('west')).write(5, [['add', 1, ':n', 1]]);
  await run('writers', 'advance', 'east', '-10');
  await run('writers', 'open', 'east');
  expect(JSON.parse(await run('writers', '--format', 'json'))).toMatchObject([
    { name: 'east', frontier: -10, holding: false, lease: 3_600_000 },
    { name: 'west', frontier: -1000, holding: true, waiting: 1 },
  ]);
  expect(await run('status')).toMatch(
    /^(?=.*waitingWrites +1\n)(?=.*frontier +-1000 \(1969).*heldBy +west\n/s,
  );
  await run('writers', 'close', 'west');
  expect(await run('writers')).toMatch(/\neast +holding +-10 .*\nwest +closed /);
  expect(JSON.parse(await run('status', '--format', 'json'))).toMatchObject({
    frontier: -10,
    heldBy: ['east'],
  });
});

test('advancing an unknown writer opens none', async () => {
  const { db, attempt } = await workbench();
  expect(await attempt('writers', 'advance', 'east', '5')).toMatchObject({ status: 1 });
  expect(await db.listWriters()).toEqual([]);
});

test('closing a writer tells of the refusals that it has not heard', async () => {
  const { db, attempt } = await workbench();
  await (await db.writer('east')).write(5, [['cas', 1, ':n', 1, 2]]);
  expect((await attempt('writers', 'close', 'east')).stderr).toMatch(/"east" at 5 .* was refused/);
});

test('query --through waits for the frontier, or until its timeout', async () => {
  const { db, run, attempt } = await workbench();
  const writer = await db.writer('east');
  await Promise.all([1000, 1001].map((time) => writer.write(time, [['add', time, ':n', time]])));
  expect((await attempt('query', N, '--through', '1000', '--timeout', '10ms')).status).toBe(1);
  const answer = run('query', N, '--through', '1970-01-01T00:00:01Z');
  await writer.close();
  expect(await answer).toBe(lines('[1000]'));
});

test.each([
  [':n', ':m', '--ttl', '1.1s', '--cardinality', 'one'],
  ['{:name :n :ttl "1100ms" :cardinality :one}'],
  ['[{"name": ":n", "ttl": 1100, "cardinality": "one"}]'],
])('attributes declares %s', async (...args) => {
  const { db, run } = await workbench();
  await run('attributes', ...args);
  const writer = await db.writer('east');
  await Promise.all([1, 2].map((n) => writer.write(0, [['add', 'e', ':n', n]])));
  await writer.advance(2000);
  expect([await run('query', N, '--through', '1099'), await run('query', N, '--through', '1100')]).toEqual([
    '[2]\n',
    '',
  ]);
});

test.each([
  ['query', N, '--through', 'noon'],
  ['query', N, '--through', '5', '--as-of', '1'],
  ['attributes', 'name', '--ttl', '1h'],
  ['attributes', ':n', '--ttl', '0'],
  ['import', 't.csv', '--writer', 'east'],
])('wrong usage is told from a refusal: %s %s %s %s', async (...args) => {
  expect((await (await workbench()).attempt(...args)).status).toBe(2);
});
