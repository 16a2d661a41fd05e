import { keyword } from 'factflow';
import { expect, test } from 'vitest';
import { headingOf } from '../../dist/src/cli/input/heading.js';
import { parseValue } from '../../dist/src/cli/input/json-or-edn.js';
import { onOneLine, parseTokenTrees } from '../../dist/src/language/text/token-tree.js';
import { parseTransaction } from '../../dist/src/cli/input/transaction.js';
import { parseQuery } from '../../dist/src/language/index.js';
import { toBatch } from '../../dist/src/protocol/index.js';

test.each([
  ['ZRH', 'ZRH'],
  ['New York', 'New York'],
  ['007', '007'],
  ['2025-03-14', '2025-03-14'],
  ['#general', '#general'],
  ['', ''],
  ['"12"', '12'],
  ['-1.5', -1.5],
  ['9007199254740993', 9007199254740993n],
  ['true', true],
  [':a/b', keyword('a/b')],
  ['#inst "2025-03-14"', new Date('2025-03-14')],
  ['["a", 1]', ['a', 1]],
  [
    '[["a" :b] [1 2]]',
    [
      ['a', keyword('b')],
      [1, 2],
    ],
  ],
])('the word %j is a value', (word, value) => expect(parseValue(word)).toEqual(value));

test.each([
  '[["add", 1, ":a", "{\\"x\\": null}"], {":db/id": 2, ":b": [3]}]',
  '["add", 1, ":a", "{\\"x\\": null}"]\r\n\r\n{":db/id": 2, ":b": [3]}\r\n',
  '[[:db/add 1 ":a" "{\\"x\\": null}"] {:db/id 2 :b [3]}]',
  '; {"not": null}\n[:add 1 ":a" "{\\"x\\": null}"] {:db/id 2, :b #{3}}',
])('%j is one transaction', (text) => {
  expect(toBatch(parseTransaction(text))).toEqual(
    toBatch([['add', 1, ':a', '{"x": null}'], { ':db/id': 2, ':b': [3] }]),
  );
});

test('a keyword that is named null does not make EDN JSON', () => {
  expect(parseTransaction('[:db/add 1 ":a" :sql/null]')).toEqual([
    [keyword('db/add'), 1, ':a', keyword('sql/null')],
  ]);
});

test('JSON with a slip in it is not taken for EDN', () => {
  expect(() => parseTransaction('[{":db/id":1, ":a":2,}]')).toThrow(/line 1/);
  expect(() => parseTransaction(' ; nothing\n')).toThrow(/is empty/);
});

test.each([
  '[:find ?a (count ?b) :where [?a :find ?b] :order-by [(count  ?b) :desc] ?a :limit 3]',
  '{:where [[?a :x ?b]] :find [?b, ?a] :order-by [[?a :desc] [?b :asc]]}',
  '\'[:find [?a ...] ; :order-by ?b\n :where [?a :x "]"] :order-by ?a :desc]',
  '[:find ?a (+ 1 (sum ?b)) :keys a total :where [?a :x ?b] :order-by [total :desc] ?a]',
  '[:find #_?b ?a . :where [?a :x]]',
  '[:find [?a (pull ?a [:x {:y [*]}])] :where [?a :x]]',
  '{:find ?a :where [[?a :x]]}',
])('the heading of %j is what the parser finds', (text) => {
  const { columns, order } = parseQuery(text);
  expect(headingOf(text)).toEqual({ columns, order });
});

test('brackets in strings and comments leave nothing open', () => {
  const opens = ['[a "]" ; ]\n (b', '[a "x\\"', '[#{a}] ; [', '[a) [', '{"a": ['].map(
    (text) => parseTokenTrees(text).open,
  );
  expect(opens).toEqual(['[(', '["', '', '', '{[']);
  expect(onOneLine('[a ; why\n  "b;\nc"]\n')).toBe('[a "b;\\nc"]');
});
