import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { builtinNames } from '../../dist/src/language/builtins.js';
import { toEdn } from '../../dist/src/protocol/index.js';
import { serve } from '../support/cli.js';
import { embedded, folder } from '../support/databases.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const blocksOf = (page, language) =>
  [...page.matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map(([, text]) => text);

const page = read('docs/language.md');
const examples = blocksOf(page, 'clojure');

test.each(examples.filter((text) => !text.startsWith('[(')))('the example %s', async (text) => {
  const note = (name) => new RegExp(`^;; ${name} (.*)$`, 'm').exec(text)?.[1];
  const db = await embedded();
  await db.defineAttributes(
    [':name', ':age', ':city', ':boss'].map((name) => ({ name, cardinality: 'one' })),
  );
  await db.transact(JSON.parse(blocksOf(page, 'json')[0]));
  await db.registerRules(examples.filter((rules) => rules.startsWith('[(')).join(''));
  const result = db.query(text, { args: JSON.parse(note('args') ?? '[]') });
  if (note('fails')) return expect(result).rejects.toThrow(note('fails'));
  const rows = (await result).rows.map(toEdn);
  expect((text.includes(':order-by') ? rows : rows.sort()).join(' ')).toBe(note('gives'));
  expect((await result).warnings).toEqual(note('warns') ? [note('warns')] : []);
});

test('the language page names every function', () => {
  const spellings = ['int?', 'double?', 'vector'];
  const missing = builtinNames().filter(
    (name) => !page.includes(`\`${name}\``) && !page.includes(`\`(${name} `),
  );
  expect(missing).toEqual(spellings);
});

test.each(['README.md', 'docs/aggregates.md', 'docs/explaining.md'])(
  'the script in %s prints what it says',
  async (path) => {
    const { address } = await serve('--dir', await folder());
    const [script] = blocksOf(read(path), 'js');
    const args = ['--input-type=module', '-e', script.replace('127.0.0.1:7411', address)];
    const { stdout } = spawnSync(process.execPath, args, { encoding: 'utf8', timeout: 20_000 });
    expect(stdout.trim().split(/ *\n/)).toEqual(
      [...script.matchAll(/^\/\/ (.*)$/gm)].map(([, line]) => line),
    );
  },
);
