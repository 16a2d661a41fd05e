// A server with a small heap, as in a small container, and with the default limits.
import { keyword } from 'factflow';
import { describe, expect, test } from 'vitest';
import { launch, MAIN } from '../support/cli.js';
import { Copy, sorted } from '../support/copy.js';
import { client, folder } from '../support/databases.js';
import { times } from '../support/random.js';

const LABELS = '[:find ?label :where [?e :label ?n] [(str "label " ?n) ?label]]';
const tooLarge = { code: 'RESOURCE_EXHAUSTED', message: expect.stringMatching(/memory|heapBytes|limit of/) };

/** Without retries, the death of the database's thread would show. */
async function smallServer(dir, flags = [], node = []) {
  const serve = [MAIN, 'serve', '--listen', '127.0.0.1:0', '--log-level', 'silent', '--dir', dir, ...flags];
  const running = await launch([process.execPath, '--max-old-space-size=256', ...node, ...serve]);
  return { ...running, db: await client(running.address, 'default', { retry: 0 }) };
}

const cycle = {
  facts: [
    ['add', 1, ':root', 'r'],
    ['add', 2, ':parent', 1],
    ['add', 3, ':parent', 2],
  ],
  poison: [['add', 2, ':parent', 3]],
};
const growing = (call) => ({
  ...cycle,
  rules: `[(path ?n ?p) [?n :root ?p]] [(path ?n ?p) [?n :parent ?up] (path ?up ?q) [${call} ?p]]`,
  query: '[:find ?n ?p :where (path ?n ?p)]',
});
const clique = (size) => times(size ** 2, (i) => ['add', i % size, ':knows', Math.floor(i / size)]);

const HOGS = {
  'paths that grow': growing('(str ?q "/quarterly-reports")'),
  'wide text that doubles': growing('(str ?q "東" ?q)'),
  'lists that double': growing('(tuple ?q ?q)'),
  'a product of strings': {
    facts: [['add', 0, ':text', 'x'.repeat(50_000)]],
    poison: times(20_000, (i) => ['add', i, ':n', i]),
    query: '[:find ?s :where [0 :text ?t] [_ :n ?n] [(str ?t ?n) ?s]]',
  },
  'lists from an aggregate': {
    facts: times(1700, (i) => ['add', i, ':n', new Date(i)]),
    poison: times(1700, (i) => ['add', i, ':group', new Date(i)]),
    query: '[:find ?g (distinct ?n) :where [_ :group ?g] [_ :n ?n] [(!= ?g ?n)]]',
  },
  'one huge pull': {
    facts: [['add', 0, ':root', true]],
    poison: clique(12),
    query: '[:find (pull ?e [:db/id {:knows ...}]) :where [?e :root]]',
  },
  'many pulls': {
    facts: times(3000, (i) => ['add', 'hub', ':member', i]),
    poison: times(3000, (i) => ['add', i, ':team', 'hub']),
    query: '[:find (pull ?e [:db/id {:team [{:member [:db/id]}]}]) :where [?e :team]]',
  },
};

describe.each(Object.entries(HOGS))('with %s', (_, { rules, facts, poison, query }) => {
  test('the view and its subscription are set aside, the commit stands, and the server restarts', async () => {
    const dir = await folder();
    const { db, stop } = await smallServer(dir);
    if (rules) await db.registerRules(rules);
    await db.transact(facts);
    await db.createView('hog', query);
    await db.createView('labels', LABELS);
    const [hog, bystander] = [await Copy.of(db, query), await Copy.of(db, LABELS)];
    const commit = await db.transact([...poison, ['add', 1, ':label', 1]]);
    await expect(hog.after(commit)).rejects.toMatchObject(tooLarge);
    expect(await bystander.after(commit)).toEqual(sorted([['label 1']]));
    await stop('SIGKILL');
    const again = (await smallServer(dir)).db;
    await expect(again.queryView('hog')).rejects.toMatchObject(tooLarge);
    expect(await again.queryView('labels')).toMatchObject({ ...commit, rows: [['label 1']] });
  });
});

test('a result that would fill the heap is refused, but a view can hold it', async () => {
  const { db } = await smallServer(await folder());
  const pairs = '[:find ?a ?b :where [?a :n] [?b :n]]';
  await db.transact(times(2000, (i) => ['add', i, ':n', i]));
  await expect(db.query(pairs)).rejects.toMatchObject(tooLarge);
  await db.createView('pairs', pairs);
  expect((await db.query('[:find (count ?e) :where [?e :n]]')).rows).toEqual([[2000]]);
});

test('facts that would fill the heap are refused until others are retracted', async () => {
  const dir = await folder();
  const { db, stop } = await smallServer(dir);
  const add = (to, round) =>
    to.transact(times(100, (i) => ['add', round, ':bytes', Buffer.alloc(50_000, `${round} ${i} `)]));
  let [round, failure] = [0];
  while (
    round < 40 &&
    !(failure = await add(db, round).then(
      () => {},
      (error) => error,
    ))
  )
    round++;
  expect([round > 10, failure]).toMatchObject([true, tooLarge]);
  await stop('SIGKILL');
  const again = (await smallServer(dir)).db;
  await again.transact(times(4, (e) => ['retract', e, ':bytes']));
  await add(again, round);
  expect((await again.stats()).facts).toBe(100 * (round - 3));
});

test('text may be larger than the heap, up to databaseBytes, and comes back from the log and from a checkpoint', async () => {
  const [dir, flags] = [await folder(), ['--retention', '0', '--limit', 'databaseBytes=400MiB']];
  const textOf = (round, i) => `${round} ${i}`.padEnd(100_000);
  const add = (db, round) =>
    db.transact(times(100, (i) => ['add', 100 * round + i, ':text', textOf(round, i)]));
  let server = await smallServer(dir, flags);
  for (let round = 0; round < 32; round++) await add(server.db, round);
  for (const signal of ['SIGKILL', 'SIGTERM']) {
    await server.stop(signal);
    server = await smallServer(dir, flags);
    expect((await server.db.query('[:find ?t :where [1207 :text ?t]]')).rows).toEqual([[textOf(12, 7)]]);
  }
  await expect(server.db.query('[:find ?t :where [_ :text ?t]]')).rejects.toMatchObject(tooLarge);
  const addMore = async () => {
    for (let round = 32; round < 45; round++) await add(server.db, round);
  };
  await expect(addMore()).rejects.toThrow('(databaseBytes)');
});

test('one transaction that is larger than the heap is refused', async () => {
  const { db } = await smallServer(await folder());
  const large = times(240, (i) => ['add', i, ':text', String(i).padEnd(2 ** 20, '東')]);
  await expect(db.transact(large)).rejects.toMatchObject(tooLarge);
  expect(await db.transact(large.slice(0, 1))).toEqual({ tx: 1 });
});

test('a stalled reader of large values is cut off before they fill the heap', async () => {
  const { db } = await smallServer(await folder(), ['--retention', '0']);
  await db.defineAttributes([{ name: ':text', cardinality: 'one' }]);
  const stalled = await Copy.of(db, '[:find ?text :where [1 :text ?text]]');
  let commit;
  for (let i = 0; i < 400; i++) commit = await db.transact([['add', 1, ':text', String(i).padEnd(2 ** 20)]]);
  await expect(stalled.after(commit)).rejects.toMatchObject({ ...tooLarge, reason: 'READER_STALLED' });
});

test('many subscribers to a large result share its rows', async () => {
  const { db } = await smallServer(await folder());
  await db.transact(times(100_000, (i) => ['add', i, ':n', `name ${i}`]));
  const bystander = await Copy.of(db, LABELS);
  const open = (query) => db.subscribe(query)[Symbol.asyncIterator]().next();
  const same = await Promise.all(times(40, () => open('[:find ?e ?v :where [?e :n ?v]]').then(() => 'ok')));
  expect(new Set(same)).toEqual(new Set(['ok']));
  const commit = await db.transact([['add', 1, ':label', 1]]);
  expect(await bystander.after(commit)).toEqual(sorted([['label 1']]));
});

const texts = (key, count) => times(count, (i) => ['add', `${key} ${i}`, ':text', `${key} ${i}`.padEnd(1e4)]);

test('a past that is larger than the heap is refused', async () => {
  const { db } = await smallServer(await folder());
  for (let round = 0; round < 32; round++) {
    const facts = texts(round, 1000);
    await db.transact(facts);
    await db.transact(facts.map(([, entity]) => ['retractEntity', entity]));
  }
  const count = '[:find (count ?t) :where [_ :text ?t]]';
  await expect(db.query(count, { asOf: 1 })).rejects.toMatchObject(tooLarge);
  expect((await db.query(count, { asOf: 63 })).rows).toEqual([[1000]]);
});

const keywords = (key, count) =>
  times(count, (i) => ['add', key * count + i, ':tag', keyword(`k${key}-${i}`.padEnd(500, '東'))]);

test('a database that does not fit beside the others on its thread is refused until it does', async () => {
  const [dir, flags] = [await folder(), ['--threads', '1', '--retention', '0']];
  const open = ({ address }, name) => client(address, name, { retry: 0 });
  for (const name of ['a', 'b']) {
    const server = await smallServer(dir, flags);
    const db = await open(server, name);
    for (let round = 0; round < 11; round++) await db.transact(keywords(round, 10_000));
    await server.stop();
  }
  const server = await smallServer(dir, flags);
  const [a, b] = [await open(server, 'a'), await open(server, 'b')];
  expect((await a.stats()).facts).toBe(110_000);
  await expect(b.stats()).rejects.toMatchObject(tooLarge);
  await a.dropDatabase();
  expect((await b.stats()).facts).toBe(110_000);
});

test('a proof that is larger than the heap is refused', async () => {
  const { db } = await smallServer(await folder());
  await db.transact(times(400_000, (i) => ['add', i, ':n', i]));
  const count = '[:find (count ?e) :where [?e :n ?n] [(inc ?n) ?m]]';
  await expect(db.why(count, [400_000], { bindings: 400_000 })).rejects.toMatchObject(tooLarge);
  expect((await db.why(count, [400_000])).kind).toBe('aggregate');
});

test("default limits follow the container's limit", async () => {
  const container = ['--import', `data:text/javascript,process.constrainedMemory = () => ${2 ** 27}`];
  const { db } = await smallServer(await folder(), [], container);
  await db.transact(times(2000, (i) => ['add', i, ':n', i]));
  await expect(db.createView('pairs', '[:find ?a ?b :where [?a :n] [?b :n]]')).rejects.toThrow(
    '33,554,432 bytes (evaluationBytes)',
  );
});

test.runIf(process.platform === 'linux')(
  'a database that gets no thread is refused, and the rest go on',
  async () => {
    const serve = [process.execPath, MAIN, 'serve', '--listen', '127.0.0.1:0', '--log-level', 'silent'];
    const { address } = await launch([
      'sh',
      '-c',
      `ulimit -c 0; ulimit -v ${3 * 2 ** 20}; exec "$@"`,
      'sh',
      ...serve,
    ]);
    const tenants = await Promise.all(times(40, (i) => client(address, `t${i}`, { retry: 0 })));
    const outcomes = await Promise.all(
      tenants.map((db) =>
        db.transact([]).then(
          () => 'ok',
          ({ message }) => message,
        ),
      ),
    );
    expect(new Set(outcomes)).toEqual(new Set(['ok', expect.stringMatching(/limit of virtual memory/)]));
    expect(await tenants[outcomes.indexOf('ok')].transact([])).toEqual({ tx: 2 });
  },
);
