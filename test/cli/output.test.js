import { expect, test } from 'vitest';
import { dotLines, mermaidLines } from '../../dist/src/cli/output/plan-graph.js';
import { stepsOf, treeLines } from '../../dist/src/cli/output/proof.js';
import { tableLines } from '../../dist/src/cli/output/table.js';
import { asCsv } from '../../dist/src/cli/output/values.js';

test('a table aligns wide characters and numbers, and cuts its widest column to fit', () => {
  const rows = [
    ['東京', 5, 'a long remark about it'],
    ['Bern🙂', 1200, 'ok'],
  ];
  expect([...tableLines(['?city', '?n', '?remark'], rows, 24)]).toEqual([
    '?city     ?n  ?remark',
    '------  ----  ----------',
    '東京       5  a long re…',
    'Bern🙂  1200  ok',
  ]);
});

test('CSV keeps a formula as text, and a negative number as a number', () => {
  const cells = ['=1+1', '+41 79', '@a', '-2+3', ' =a', '\tx', -5, '-5.5', 'a,"b"', 'x\r\ny\x1b\rz', ''];
  expect(cells.map((cell) => asCsv(cell, false))).toEqual([
    ...["'=1+1", "'+41 79", "'@a", "'-2+3", "' =a", `"'\tx"`, '-5', '-5.5'],
    ...['"a,""b"""', '"x\r\ny\\u001b\\u000dz"', '""'],
  ]);
  expect(asCsv('x\ny', true)).toBe('x\\u000ay');
});

test("a graph escapes a user's text", () => {
  const operator = {
    name: 'r"]',
    kind: 'rules',
    inputs: [':a<b>'],
    details: ['"\\N&\x1b'],
    users: 0,
    rows: 0,
    work: 0,
  };
  expect([...dotLines([operator])].slice(2, -1)).toEqual([
    '  n0 [label="r\\"] (rules)\\l\\"\\\\N&amp;\\\\u001b\\l"];',
    '  n1 [label=":a<b>", shape=ellipse];',
    '  n1 -> n0;',
  ]);
  expect([...mermaidLines([operator])].slice(1)).toEqual([
    '  n0["r#34;] (rules)<br/>#34;#92;N#38;#92;u001b"]',
    '  n1(["#58;a#60;b#62;"])',
    '  n1 --> n0',
  ]);
});

const step = (kind, name, values, premises = []) => ({
  kind,
  name,
  values,
  clause: '',
  bindings: {},
  premises,
  omitted: 0,
});

test('a shared step of a proof is printed once', () => {
  const shared = step('rule', 'p', [1], [step('fact', '', [1, ':a', 2])]);
  expect([...treeLines(step('rule', '', [1], [shared, step('rule', 'q', [1], [shared])]))]).toEqual([
    '[1]',
    '├─ #1 (p 1)',
    '│  └─ [1 :a 2]  fact',
    '└─ (q 1)',
    '   └─ (p 1)  see #1',
  ]);
});

test('a proof that is 100,000 steps deep, each used twice, prints in short lines', () => {
  let proof = step('fact', '', [0, 'a', 0]);
  for (let i = 1; i <= 100_000; i++) proof = step('rule', 'p', [i], [proof, proof]);
  const printed = [...treeLines(proof)];
  expect(printed.filter((line) => line.endsWith(')'))).toHaveLength(100_000);
  expect(printed.every((line) => line.length < 80)).toBe(true);
  expect(stepsOf(proof).rows).toHaveLength(100_001);
});
