import { expect, test } from 'vitest';
import { keyword } from '../../dist/src/index.js';
import { imported } from './import.js';

const JSON_ARRAY = '[\n{"id": 1, "Name": "a]\\"}"},\n{"id": 2, "Name": null}\n]';
const JSON_LINES = '{"id": 1, "Name": "a]\\"}"}\n\n{"id": 2}';
const EDN = '; staff (all\n[{:id 1 :name "a]\\"}"} #_{:id 3} {:id 2 :name nil}]';

test.each([
  ['t.json', JSON_ARRAY],
  ['t.jsonl', JSON_LINES],
  ['t.edn', EDN],
  ['t', JSON_ARRAY],
  ['t', JSON_LINES],
  ['t', EDN],
  ['t.jsonl', JSON_ARRAY],
  ['t.json', JSON_LINES],
  ['t.json', `{"count": 2, "data": ${JSON_ARRAY}}`, 'data'],
])('each record of %s is a row (%#)', async (name, text, rows) => {
  expect((await imported(name, text, { id: 'id', rows })).facts).toEqual([
    [1, ':t/id', 1],
    [1, ':t/name', 'a]"}'],
    [2, ':t/id', 2],
  ]);
});

test('nested objects give dotted names, arrays several values, and objects in arrays entities', async () => {
  const text =
    '{"id": "o", "to": {"zip": "8000"}, "tags": [1, 2], "items": [{"sku": "x"}], "path": [[1, 2]]}';
  expect((await imported('t.json', text, { id: 'id' })).facts.slice(1)).toEqual([
    ['o', ':t/to.zip', '8000'],
    ['o', ':t/tags', 1],
    ['o', ':t/tags', 2],
    ['o', ':t/items', 't/o/items/1'],
    ['t/o/items/1', ':t/items.sku', 'x'],
    ['o', ':t/path', '[1,2]'],
  ]);
});

test('long integers keep their digits, and ISO dates are instants', async () => {
  const text = '{"a": 9007199254740993, "b": 1, "c": "2025-03-14"}\n{"b": 123456789012345678901234567890}';
  expect((await imported('t.jsonl', text)).facts.map(([, , value]) => value)).toEqual([
    9007199254740993n,
    '1',
    new Date('2025-03-14'),
    '123456789012345678901234567890',
  ]);
});

test('entity maps and facts keep their entities and attributes', async () => {
  const text = '[{:db/id 1 :name "Ana" :user/role :admin} [2 :boss 1] [:db/add 3 :boss 1]]';
  expect((await imported('t.edn', text)).facts).toEqual([
    [1, ':name', 'Ana'],
    [1, ':user/role', keyword('admin')],
    [2, ':boss', 1],
    [3, ':boss', 1],
  ]);
});

test('an array streams, and its faults are named by line', async () => {
  const records = Array.from({ length: 3000 }, (_, id) => JSON.stringify({ id, text: 'é"]'.repeat(20) }));
  const { facts } = await imported('t.json', `[${records.join(',\n')}]`, { id: 'id' });
  expect([facts.length, facts.at(-1)]).toEqual([6000, [2999, ':t/text', 'é"]'.repeat(20)]]);
  records[2500] = '{"id":\noops}';
  await expect(imported('t.json', `[${records.join(',\n')}]`)).rejects.toThrow(
    'line 2502: expected a JSON value',
  );
  await expect(imported('t.json', `[${records[0]},`)).rejects.toThrow('cut short');
});

test('a broken line of JSON Lines can be skipped', async () => {
  const { rows, faults } = await imported('t.jsonl', '{"a": 1}\n{"a": "\n7\n{"a": 2}', { skipBadRows: true });
  expect([rows, ...faults]).toEqual([
    2,
    expect.stringContaining('line 2'),
    expect.stringContaining('line 3'),
  ]);
});
