import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { adding, folder, rowsOf } from '../support/databases.js';
import { times } from '../support/random.js';
import { FROM_ZRH, lines, REACH, start, withFlights, workbench } from './run.js';

test("transact takes Datomic's operations, and an id commits once", async () => {
  const { db, run } = await workbench();
  await run('transact', '[{:db/id 1 :n 1 :tag [:a :b]} [:db/add 2 :n 2] [:db/add 3 :n 3]]');
  const ops =
    '[[:db/cas 1 :n 1 5] [:db/cas 4 :n nil 4] [:db/retract 1 :tag] [:db/retract 2 :n 2] [:db/retractEntity 3]]';
  expect(await run('transact', ops, '--id', 'once')).toBe('ok, at transaction 2\n');
  expect(await run('transact', ops, '--id', 'once', '--format', 'json')).toBe('{"tx":2}\n');
  expect(await rowsOf(db, '[:find ?e ?v :where [?e _ ?v]]')).toEqual([
    [1, 5],
    [4, 4],
  ]);
});

test('every format prints every type without loss, and no control character', async () => {
  const { run } = await workbench();
  const id = '6f9619ff-8b86-d011-b42d-00c04fc964ff';
  const values = `9007199254740993 "a\\u001b\\u009b" :k #inst "2025-03-14T09:30:00.123Z" #uuid "${id}" #bytes "AP8="`;
  const query = (format) =>
    run('query', '[:find ?a ?b ?c ?d ?e ?f :in [?a ?b ?c ?d ?e ?f]]', '--arg', `[${values}]`, ...format);
  const bare = ['a\\u001b\\u009b', ':k', '2025-03-14T09:30:00.123Z', id, 'AP8='];
  const json = `[9007199254740993,"${bare.join('","')}"]`;
  expect(await query([])).toBe(lines(json));
  expect(await query(['--format', 'json'])).toBe(lines(`[${json}]`));
  expect(await query(['--format', 'edn'])).toBe(lines(`[[${values}]]`));
  expect(await query(['--format', 'csv'])).toBe(lines('?a,?b,?c,?d,?e,?f', `9007199254740993,${bare}`));
  expect(await query(['--format', 'table'])).toContain(`9007199254740993  ${bare.join('  ')}`);
});

test('a screen gets a table, and warnings go to standard error', async () => {
  const { db, run, attempt } = await workbench({});
  await withFlights(db);
  expect(await run('query', FROM_ZRH)).toBe(lines('?to', '---', 'JFK', 'LHR', '(2 rows at transaction 2)'));
  expect(await run('query', FROM_ZRH, '--as-of', '1', '--format', 'json')).toBe('[]\n');
  const { stdout, stderr } = await attempt('query', '[:find ?a :where [?a :fligth]]', '--format', 'jsonl');
  expect([stdout, stderr]).toEqual(['', expect.stringMatching(/^warning: .*:flight/)]);
});

test('a query comes from standard input, and a closed pipe ends the command quietly', async () => {
  const { db, flags } = await workbench();
  await db.transact(adding(times(300, (i) => [i, ':n', i])));
  const { child, ended } = start(['query', ...flags], '[:find ?a ?b :where [?a :n] [?b :n]]');
  const [first] = await once(child.stdout, 'data');
  child.stdout.destroy();
  expect(String(first)).toMatch(/^\[\d+,\d+\]\n/);
  expect(await ended).toEqual({ status: 0, stderr: '' });
});

test('files are read however they were saved', async () => {
  const [{ run }, dir] = [await workbench(), await folder()];
  const saved = (name, bytes) => writeFile(join(dir, name), bytes).then(() => join(dir, name));
  await run('rules', await saved('rules.edn', Buffer.from(`\ufeff${REACH}\r\n`, 'utf16le')));
  await run(
    'transact',
    await saved('facts.json.gz', gzipSync('\ufeff[["add", "Zürich", ":flight", "Köln"]]')),
  );
  const query = await saved('query.edn', Buffer.from('[:find ?to :where (reach "Zürich" ?to)]', 'latin1'));
  expect(await run('query', query)).toBe('["Köln"]\n');
  const russian = await saved('ru.edn', Buffer.from('[:find ?x :where [(ground "\xe4\xe0") ?x]]', 'latin1'));
  expect(await run('query', russian, '--encoding', 'windows-1251')).toBe('["да"]\n');
  await expect(run('query', join(dir, 'none'))).rejects.toThrow('there is no such file');
});

test('rules are registered, replaced and dropped', async () => {
  const { db, run, attempt } = await workbench();
  await withFlights(db);
  const direct = '[(reach ?a ?b) [?a :flight ?b]]';
  const refused = await attempt('rules', direct);
  expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining('replace')]);
  await run('rules', '--replace', direct);
  expect(await run('query', FROM_ZRH)).toBe('["LHR"]\n');
  await run('rules', 'drop', 'reach');
  expect((await attempt('query', FROM_ZRH)).status).toBe(1);
});

test('views are created, listed, read and dropped, and status shows them', async () => {
  const { db, run } = await workbench();
  await withFlights(db);
  const text = '[:find ?to ; where to\n :in $ ?from :where [?from :flight ?to]]';
  await run('views', 'create', 'next', text, '--no-checkpoint');
  expect(await run('query', '--view', 'next', '--arg', 'LHR')).toBe('["JFK"]\n');
  expect(await run('views')).toContain(
    'next  ok, no checkpoint  [:find ?to :in $ ?from :where [?from :flight ?to]]\n',
  );
  const views = [{ name: 'next', text, checkpoint: false }];
  expect(JSON.parse(await run('views', '--format', 'json'))).toMatchObject(views);
  expect(JSON.parse(await run('status', '--format', 'json'))).toMatchObject({ tx: 3, facts: 2, views });
  await run('views', 'drop', 'next');
  expect(await run('status')).toMatch(/^tx +4\nfacts +2\n.*\n\nno views\n$/s);
});

test('explain prints a plan as text and as a graph', async () => {
  const { db, run } = await workbench();
  await withFlights(db);
  await db.createView('zrh', FROM_ZRH);
  const plan = await db.explainView('zrh');
  expect(await run('explain', '--view', 'zrh')).toBe(lines(plan.text.trimEnd()));
  expect(JSON.parse(await run('explain', '--view', 'zrh', '--format', 'json'))).toEqual(plan);
  expect(await run('explain', FROM_ZRH, '--format', 'dot')).toContain('[label=":flight", shape=ellipse]');
});

test('why proves a row that is given as a list or as its values', async () => {
  const { db, run, attempt } = await workbench();
  await withFlights(db);
  await db.createView('zrh', FROM_ZRH);
  const tree = lines(
    '["JFK"]',
    '└─ (reach "ZRH" "JFK")',
    '   ├─ (reach "ZRH" "LHR")',
    '   │  └─ ["ZRH" :flight "LHR"]  fact',
    '   └─ ["LHR" :flight "JFK"]  fact',
  );
  expect(await run('why', FROM_ZRH, '["JFK"]')).toBe(tree);
  expect(await run('why', '--view', 'zrh', 'JFK')).toBe(tree);
  const steps = JSON.parse(await run('why', FROM_ZRH, 'JFK', '--format', 'json'));
  expect(steps.map(({ premises }) => premises)).toEqual([[1], [2, 3], [4], [], []]);
  expect((await attempt('why', FROM_ZRH, 'SYD')).status).toBe(1);
});

test('impact prints what views would lose and gain', async () => {
  const { db, run } = await workbench();
  await withFlights(db);
  await db.createView('count', '[:find (count ?to) :where (reach "ZRH" ?to)]');
  expect(await run('impact', '["LHR" :flight "JFK"]')).toBe(
    lines('count would lose 1 row and gain 1', '  - [2]', '  + [1]'),
  );
  expect(await run('impact', '[["LHR", ":flight"]]', '--format', 'jsonl')).toBe(
    lines('{"view":"count","delta":-1,"row":[2]}', '{"view":"count","delta":1,"row":[1]}'),
  );
  expect(await run('impact', '["SYD" :flight]')).toBe('no view would change\n');
});

test.each([
  ['query', FROM_ZRH, '--view', 'zrh'],
  ['query', FROM_ZRH, '--format', 'xml'],
  ['query', FROM_ZRH, '--arg', '[1'],
  ['why', FROM_ZRH],
  ['views', 'drop'],
])('wrong usage is told from a refusal: %s %s %s', async (...args) => {
  expect((await (await workbench()).attempt(...args)).status).toBe(2);
});
