import { spawnSync } from 'node:child_process';
import { appendFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { importFile } from '../../dist/src/import/importer.js';
import { ProgressBar } from '../../dist/src/import/report.js';
import { connect, FactflowError, open } from '../../dist/src/index.js';
import { factflow, MAIN, serve } from '../support/cli.js';
import { file } from './import.js';

async function database() {
  const db = await open();
  onTestFinished(() => db.close());
  const rows = async (text) => (await db.query(text)).rows.sort();
  return { db, rows, add: (name, text, options = {}) => importFile(file(name, text), options, db) };
}

/** Three transactions, of 2,000 rows each but the last. */
const LONG = ['n,a,b,c,d,e,f,g,h,i', ...Array.from({ length: 4100 }, (_, n) => n + ',1'.repeat(9))].join(
  '\n',
);

describe('entities', () => {
  test('ids join the ends of edges, whatever else their columns hold', async () => {
    const { add, rows } = await database();
    await add('node.csv', 'Id,name\n1,one\n2,two\n007,bond', { id: 'id' });
    await add('edge.csv', 'a,b\n1,2.0\n2,007', { edge: ['A', 'B'], attribute: ':to' });
    expect(await rows('[:find ?x ?y :where [?a :to ?b] [?a :node/name ?x] [?b :node/name ?y]]')).toEqual([
      ['one', 'two'],
      ['two', 'bond'],
    ]);
  });

  test('numbered rows are shared by no other file, and importing twice changes nothing', async () => {
    const { add, rows } = await database();
    for (const text of ['n\n1\n1', 'n\n1\n2', 'n\n1\n1']) await add('sales.csv', text);
    expect(await rows('[:find (count ?e) (sum ?n) :where [?e :sales/n ?n]]')).toEqual([[4, 5]]);
  });

  test('--replace gives an entity the values of the newer file', async () => {
    const { add, rows } = await database();
    await add('t.csv', 'id,n\na,1\nb,2\nc,3', { id: 'id' });
    await add('t.csv', 'id,n\na,5\nb,', { id: 'id', replace: true });
    expect(await rows('[:find ?e ?n :where [?e :t/n ?n]]')).toEqual([
      ['a', 5],
      ['c', 3],
    ]);
  });

  test('a repeated id and a total are pointed out', async () => {
    const { add } = await database();
    const { notes } = await add('t.csv', 'id,n\na,1\na,2\nTotal,3', { id: 'id' });
    expect(notes.join()).toMatch(/line 4 looks like a total.*1 row repeated an id, first on line 3/);
  });
});

describe('a failure', () => {
  test('in the last row sends nothing', async () => {
    const { add, db } = await database();
    await expect(add('t.csv', `${LONG}\n1,2`)).rejects.toThrow('line 4102');
    expect((await db.stats()).facts).toBe(0);
  });

  test('by refusal names the line, and how much was imported', async () => {
    const { add, db } = await database();
    await db.defineAttributes([{ name: ':t/n', unique: true }]);
    await db.transact([['add', 'other', ':t/n', 3000]]);
    await expect(add('t.csv', LONG, { id: 'n' })).rejects.toThrow(
      /line 3002: the server refused the row: .*\nImported the first 2,000 rows\./,
    );
    expect((await db.stats()).facts).toBe(20_001);
  });

  test('of the connection says what is in doubt, and sends no more', async () => {
    let calls = 0;
    const transact = async () => {
      if (++calls === 2) throw new FactflowError('UNAVAILABLE', 'the server is stopping');
    };
    await expect(importFile(file('t.csv', LONG), { id: 'n' }, { transact })).rejects.toThrow(
      'Imported the first 2,000 rows, and perhaps the next 2,000.',
    );
    expect(calls).toBe(2);
  });

  test('comes of a file that changes after it was checked', async () => {
    const path = file('t.csv', LONG);
    const progress = (_, fraction) => fraction === 1 && appendFileSync(path, '\nx');
    await expect(importFile(path, { id: 'n' }, {}, progress)).rejects.toThrow(
      /changed.*\nNothing was imported/,
    );
  });
});

describe('the command', () => {
  test('loads standard input into a server, and prints a summary', async () => {
    const { address } = await serve();
    const args = [MAIN, 'import', '-', '--id', 'IATA', '--prefix', 'airport', '--address', address];
    const input = gzipSync('iata;feet\nZRH;1416\n');
    expect(spawnSync(process.execPath, args, { input, encoding: 'utf8' })).toMatchObject({
      status: 0,
      stderr: '',
      stdout:
        'imported 1 row\n' +
        '  attribute      type     values\n' +
        '  :airport/iata  string        1\n' +
        '  :airport/feet  integer       1\n',
    });
    const db = await connect({ address });
    onTestFinished(() => db.close());
    expect((await db.query('[:find ?a ?f :where [?a :airport/feet ?f]]')).rows).toEqual([['ZRH', 1416]]);
  });

  test('exits with 1 for a bad file and 2 for wrong usage, and escapes control characters', () => {
    const path = file('t.csv', 'n\n\x1b[2J\x9b\n');
    const refused = factflow('import', path, '--type', 'n=number', '--dry-run');
    expect(refused).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('line 2: "\\u001b[2J\\u009b"'),
    });
    expect(factflow('import', path, '--attribute', ':a').status).toBe(2);
  });

  test('draws a bar only on a terminal', () => {
    const drawn = (isTTY) => {
      let text = '';
      const bar = new ProgressBar({ isTTY, columns: 28, write: (more) => (text += more) });
      bar.show('loading', 0.5);
      bar.clear();
      return text;
    };
    expect([drawn(true), drawn(false)]).toEqual(['\r\x1b[Kloading   [#####-----] 50%\r\x1b[K', '']);
  });
});
