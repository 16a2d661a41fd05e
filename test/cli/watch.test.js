import { expect, onTestFinished, test, vi } from 'vitest';
import { watch } from '../../dist/src/cli/commands/watch.js';
import { ResultCopy } from '../../dist/src/cli/live/result-copy.js';
import { FirstRows } from '../../dist/src/cli/live/first-rows.js';
import { adding, client, embedded, retracting, server } from '../support/databases.js';
import { times } from '../support/random.js';
import { FROM_ZRH, lines, terminalOf, withFlights } from './run.js';

const soon = (check) => vi.waitFor(check, { timeout: 10_000, interval: 5 });

function watching(db, source, format, window, options) {
  const [{ terminal, out, err }, controller] = [terminalOf(window), new AbortController()];
  const ended = watch(terminal, db, { source, signal: controller.signal, ...options }, format);
  const stop = () => (controller.abort(), ended);
  onTestFinished(stop);
  return { out, err, stop };
}

test.each([
  ['table', ['+ ["JFK"]', '+ ["LHR"]', '- ["JFK"]']],
  ['csv', ['tx,delta,?to', '3,1,JFK', '3,1,LHR', '4,-1,JFK']],
  [
    'jsonl',
    [
      '{"tx":3,"snapshot":true,"added":[["JFK"],["LHR"]],"removed":[]}',
      '{"tx":4,"snapshot":false,"added":[],"removed":[["JFK"]]}',
    ],
  ],
])('a pipe gets changes as lines of %s', async (format, expected) => {
  const db = await embedded();
  await withFlights(db);
  await db.createView('zrh', FROM_ZRH);
  const { out } = watching(db, { view: 'zrh' }, format);
  await soon(() => expect(out.text).toContain('LHR'));
  await db.transact([['retract', 'LHR', ':flight']]);
  await soon(() => expect(out.text).toBe(lines(...expected)));
});

test.each(
  [
    ['csv', /^tx,frontier,delta,\?n\n\d+,9,1,1\n$/],
    ['jsonl', /"frontier":0,"snapshot":true.*\n.*"frontier":9,"snapshot":false,"added":\[\[1\]\]/],
    ['table', /1 row after transaction \d+ \(\+1 -0\), frontier 12 /, { columns: 100, rows: 9 }],
  ].map(([format, expected, window]) => ({ format, expected, window })),
)('the frontier stands beside tx in $format', async ({ format, expected, window }) => {
  vi.stubEnv('TERM', 'xterm');
  onTestFinished(() => vi.unstubAllEnvs());
  const db = await embedded();
  const writer = await db.writer('east');
  const { out } = watching(db, { text: '[:find ?n :where [_ :n ?n]]' }, format, window);
  await soon(() => expect(out.text).toMatch(/tx|transaction/));
  await writer.write(5, adding([[1, ':n', 1]]));
  await writer.advance(9);
  await writer.advance(12);
  await soon(() => expect(out.text).toMatch(expected));
});

test('a tentative watch shows a waiting write, and its correction', async () => {
  const db = await embedded();
  const writer = await db.writer('east');
  await writer.write(5, adding([[1, ':n', 1]]));
  const { out } = watching(db, { text: '[:find ?n :where [_ :n ?n]]' }, 'table', undefined, {
    tentative: true,
  });
  await soon(() => expect(out.text).toBe(lines('+ [1]')));
  await writer.write(6, retracting([[1, ':n', 1]]));
  await soon(() => expect(out.text).toBe(lines('+ [1]', '- [1]')));
});

test('a live table fits its window, keeps its order and gives the window back', async () => {
  vi.stubEnv('TERM', 'xterm');
  onTestFinished(() => vi.unstubAllEnvs());
  const db = await embedded();
  await db.transact(adding(times(100, (i) => [i, ':n', i])));
  const text = '[:find ?n :where [_ :n ?n] :order-by [?n :desc]]';
  const { out, stop } = watching(db, { text }, 'table', { columns: 50, rows: 7 });
  const frame = () => out.text.split('\x1b[H').at(-1).replaceAll('\x1b[2K', '').split('\n');
  await soon(() =>
    expect(frame()).toEqual(['?n', '--', '99', '98', '97', '', 'first 3 of 100 rows at transaction 1']),
  );
  await db.transact(retracting([[98, ':n', 98]]));
  Object.assign(out, { columns: 20 }).emit('resize');
  await soon(() => expect(frame()).toEqual(['?n', '--', '99', '97', '', 'first 2 of 99 rows …', '- [98]']));
  await stop();
  expect(out.text).toContain('\x1b[?25h\x1b[?1049l?n\n--\n99\n');
});

test('the first rows stay right while the result is read again only rarely', () => {
  const [copy, first] = [new ResultCopy(), new FirstRows([])];
  const scans = vi.spyOn(copy, 'rows');
  const apply = (added, removed) => first.apply(copy.apply({ added, removed }), copy);
  apply(
    times(3000, (i) => [(i * 7) % 3000]),
    [],
  );
  for (let i = 0; i < 2500; i++) {
    apply([[3000 + i]], [[i]]);
    expect(first.take(2, copy).join()).toBe(`${i + 1},${i + 2}`);
  }
  expect(scans).toHaveBeenCalledTimes(2);
});

test('a watch outlives its server, even one that loses its data', async () => {
  const first = await server({ threads: 1 });
  const db = await client(first.address, 'default', { retry: 0 });
  await db.transact(adding([[1, ':n', 1]]));
  const { out, err } = watching(db, { text: '[:find ?n :where [_ :n ?n]]' }, 'table');
  await soon(() => expect(out.text).toBe('+ [1]\n'));
  await first.stop();
  await soon(() => expect(err.text).toContain('the server is away'));
  await server({ listen: first.address, threads: 1 });
  await (await client(first.address)).transact(adding([[1, ':n', 2]]));
  await soon(() => expect(out.text).toBe(lines('+ [1]', '- [1]', '+ [2]')));
  expect(err.text).toContain('the server is back');
});
