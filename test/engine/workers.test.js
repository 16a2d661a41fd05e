import { execFileSync } from 'node:child_process';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { open } from 'factflow';
import { adding, embedded, folder, retracting } from '../support/databases.js';
import { random, times } from '../support/random.js';
import { throughWorkers } from '../support/workers.js';

const TRIANGLES = '[:find ?a ?b ?c :where [?a :edge ?b] [?b :edge ?c] [?a :edge ?c]]';
const SMALL_MORSELS = { morselWork: 2048 };

function edges(seed, count, nodes, name = (node) => node) {
  const choices = random(seed);
  const node = () => name(choices.below(1 + choices.below(nodes)));
  return times(count, () => [node(), ':edge', node()]);
}

function countTriangles(facts) {
  const targets = new Map();
  for (const [from, , to] of facts) targets.set(from, (targets.get(from) ?? new Set()).add(to));
  let count = 0;
  for (const ofA of targets.values())
    for (const b of ofA) for (const c of targets.get(b) ?? []) count += Number(ofA.has(c));
  return count;
}

/** Everything that a reader and the work counter show of a load, a first evaluation and a large change. */
async function transcript(db, query, facts) {
  const subscription = db.subscribe(query, { progress: true });
  const seen = [];
  const note = async () => {
    const { added, removed, warnings } = (await subscription.next()).value;
    seen.push(JSON.stringify([added, removed, warnings, (await db.stats()).work]));
  };
  await note();
  await db.transact(adding(facts)).then(note);
  await db.transact(retracting(facts.filter((_, i) => i % 4 === 0))).then(note);
  await subscription.close();
  const { rows } = await db.query(query);
  expect(rows.length).toBeGreaterThan(0);
  return [...seen, JSON.stringify([rows, (await db.stats()).work])];
}

describe('rows, their order and the work do not depend on the number of workers', () => {
  const rules = (text) => `[:find ?a ?b :rules [[(path ?a ?b) [?a :edge ?b]] ${text}] :where (path ?a ?b)]`;
  test.each([
    ['triangles', TRIANGLES, edges(1, 30_000, 3000)],
    ['a sum over triangles', TRIANGLES.replace('?b ?c :where', '(sum ?c) :where'), edges(2, 20_000, 2000)],
    [
      'negation and existence',
      '[:find ?a ?c :where [?a :edge ?b] [?b :edge ?c] [?c :edge] (not [?c :edge ?a])]',
      edges(3, 8000, 4000),
    ],
    ['a closure', rules('[(path ?a ?c) (path ?a ?b) [?b :edge ?c]]'), edges(4, 700, 400)],
    [
      'a closure that reads what it adds to',
      rules('[(path ?a ?c) (path ?a ?b) (path ?b ?c)]'),
      edges(5, 250, 150),
    ],
    [
      'a function that only some morsels need the dictionary for',
      '[:find ?a ?s :where [?a :edge ?b] [?b :edge ?c] [(+ ?b ?c) ?s]]',
      edges(6, 10_000, 5000, (node) => (node === 4000 ? 'text' : node === 3000 ? 2 ** 40 : node)),
    ],
    [
      'tests of text',
      '[:find ?a ?c :where [?a :edge ?b] [?b :edge ?c] [(< ?a ?c)] [(re-find "é.*[1-3]$" ?c)]]',
      edges(7, 10_000, 5000, (node) => `the café at ${node}`),
    ],
    [
      'functions of text whose results mostly have cells already',
      '[:find ?s (count ?a) :where [?a :edge ?b] [?b :edge ?c] [(subs ?c 0 11) ?s]]',
      edges(8, 10_000, 5000, (node) => (node === 3000 ? node : `the road ${node} of many`)),
    ],
  ])('%s', async (_, query, facts) => {
    const alone = await transcript(await embedded({ workers: 1 }), query, facts);
    const workers = throughWorkers(SMALL_MORSELS, 3);
    const shared = await transcript(await workers.open(), query, facts);
    expect(shared.findIndex((text, i) => text !== alone[i])).toBe(-1);
    expect(workers.morsels).toBeGreaterThan(20);
  });
});

test('a triangle query stays right while its filter is built, wears out and is built again', async () => {
  const db = await embedded({ workers: 2 });
  const subscription = db.subscribe(TRIANGLES, { progress: true });
  await subscription.next();
  let [before, count] = [[], 0];
  for (let round = 0; round < 5; round++) {
    const facts = edges(round, 6000, 500);
    await db.transact([...retracting(before), ...adding((before = facts))]);
    const { added, removed } = (await subscription.next()).value;
    expect((count += added.length - removed.length)).toBe(countTriangles(facts));
  }
});

test('small changes start no thread', async () => {
  const workers = throughWorkers();
  const acquire = vi.spyOn(workers.pool, 'acquire');
  const db = await workers.open();
  await db.subscribe(TRIANGLES).next();
  for (const seed of times(20, (i) => i)) await db.transact(adding(edges(seed, 500, 3000)));
  expect(acquire).not.toHaveBeenCalled();
});

test('morsels with more rows than a ring holds, and rings that wrap, lose nothing', async () => {
  const workers = throughWorkers();
  const db = await workers.open();
  const sizes = [200, ...times(40, () => 200), 1100, ...times(40, () => 200)];
  await db.transact(
    sizes.flatMap((size, hub) =>
      times(size, (i) => [
        ['add', hub, ':a', i],
        ['add', hub, ':b', i],
      ]).flat(),
    ),
  );
  const { rows } = await db.query(
    '[:find (count ?hub) (sum ?x) :where [?hub :a ?x] [?hub :b ?y] [(!= ?x ?y)]]',
  );
  const total = (term) => sizes.reduce((sum, size) => sum + term(size), 0);
  expect(rows).toEqual([[total((n) => n * (n - 1)), total((n) => (n * (n - 1) ** 2) / 2)]]);
  expect(workers.morsels).toBeGreaterThan(20);
});

describe('a worker that dies', () => {
  const facts = edges(7, 30_000, 1500);

  async function watched() {
    const warn = vi.spyOn(process, 'emitWarning').mockReturnValue();
    onTestFinished(() => warn.mockRestore());
    const workers = throughWorkers(SMALL_MORSELS);
    const db = await workers.open();
    const subscription = db.subscribe(TRIANGLES);
    await subscription.next();
    const kill = () => Promise.all(workers.pool.acquire(2).map(({ worker }) => worker.terminate()));
    const expectAllWell = async () => {
      await db.transact(adding(facts));
      expect((await subscription.next()).value.added.length).toBe(countTriangles(facts));
      await vi.waitFor(() => expect(warn).toHaveBeenCalledOnce());
      expect(warn.mock.calls[0][0]).toMatch(/^a worker has .*results are not affected/);
    };
    return { workers, kill, expectAllWell };
  }

  test('in the middle of a transaction costs it nothing but time, and is reported', async () => {
    const { workers, kill, expectAllWell } = await watched();
    workers.onMorsel = () => workers.morsels === 1 && kill();
    await expectAllWell();
  });

  test('between transactions is reported too', async () => {
    const { kill, expectAllWell } = await watched();
    await kill();
    await expectAllWell();
  });
});

test.each([
  ['evaluationWork', { limits: { evaluationWork: 2e7 } }, {}, 'RESOURCE_EXHAUSTED'],
  ['a timeout', {}, { timeout: 500 }, 'DEADLINE_EXCEEDED'],
])('%s stops a join that workers are running, and they take the next', async (_, settings, options, code) => {
  const workers = throughWorkers();
  const db = await workers.open(settings);
  await db.transact(adding(edges(8, 30_000, 1500)));
  const endless =
    '[:find ?a ?c ?d :where [?a :edge ?b] [?c :edge ?d] [(* ?a ?b) ?x] [(* ?c ?d) ?y] [(+ ?x ?y) ?z] [(< ?z 0)]]';
  await expect(db.query(endless, options)).rejects.toMatchObject({ code });
  const before = workers.morsels;
  expect((await db.query(TRIANGLES)).rows.length).toBe(countTriangles(edges(8, 30_000, 1500)));
  expect(workers.morsels).toBeGreaterThan(before);
});

test('a store that was written with one number of workers opens with another', async () => {
  const dir = await folder();
  const facts = [];
  for (const workers of [2, 1, 3]) {
    const db = await open({ dir, workers });
    await db.createView('triangles', TRIANGLES);
    facts.push(...edges(workers, 12_000, 2000));
    await db.transact(adding(facts));
    expect((await db.queryView('triangles')).rows.length).toBe(countTriangles(facts));
    await db.close();
  }
});

test.each([0, 1.5, 257, '2', null])('%j workers are refused', async (workers) => {
  await expect(open({ workers })).rejects.toThrow(/workers must be a whole number from 1 to 256/);
});

test('workers start whatever flags the program has, and keep no process alive', () => {
  const script = `
    import { open } from 'factflow';
    process.on('worker', () => console.log('worker'));
    const db = await open({ workers: 2 });
    await db.transact(Array.from({ length: 20_000 }, (_, i) => ['add', i % 150, ':edge', i % 149]));
    console.log((await db.query('${TRIANGLES.replace('?a ?b ?c', '(count ?a)')}')).rows[0][0]);
    await new Promise((resolve) => setTimeout(resolve, 500));`;
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script], {
    encoding: 'utf8',
    timeout: 8000,
  });
  const count = countTriangles(times(20_000, (i) => [i % 150, ':edge', i % 149]));
  expect(output.trim().split('\n').sort()).toEqual([`${count}`, 'worker', 'worker']);
});
