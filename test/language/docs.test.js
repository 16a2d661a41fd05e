import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { builtinNames } from '../../dist/src/language/functions/builtins.js';
import { toEdn } from '../../dist/src/protocol/index.js';
import { MAIN } from '../support/cli.js';
import { embedded, folder, server } from '../support/databases.js';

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

async function expectScript(script, address) {
  const args = ['--input-type=module', '-e', script.replace('127.0.0.1:7411', address)];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 20_000 });
  expect(stdout.trim().split(/ *\n/)).toEqual([...script.matchAll(/^\/\/ (.*)$/gm)].map(([, line]) => line));
}

test.each(['docs/aggregates.md', 'docs/explaining.md'])(
  'the script in %s prints what it says',
  async (path) => {
    await expectScript(blocksOf(read(path), 'js')[0]);
  },
);

test('the blocks in docs/permissions.md form a script that prints what it says', async () => {
  await expectScript(blocksOf(read('docs/permissions.md'), 'js').join(''));
});

test.each(['README.md', 'docs/tutorial.md'])(
  'the commands and the script in %s print what they say',
  async (path) => {
    const [cwd, { address }, page] = [await folder(), await server(), read(path)];
    const env = { ...process.env, FACTFLOW_ADDRESS: address, NODE: process.execPath, MAIN };
    const watches = [];
    for (const [, command, output] of blocksOf(page, 'console')
      .join('')
      .matchAll(/^\$ (.*)\n((?:[^$].*\n)*)/gm)) {
      const line = command.replace(/^factflow/, 'exec "$NODE" "$MAIN"').replace(/ \| cat$/, '');
      const child = spawn('sh', ['-c', line], { cwd, env, stdio: ['ignore', 'pipe', 'inherit'] });
      onTestFinished(() => child.kill());
      let printed = '';
      child.stdout.setEncoding('utf8').on('data', (text) => (printed += text));
      const expectPrinted = (text) => vi.waitFor(() => expect(printed).toBe(text), 20_000);
      if (command.startsWith('factflow watch'))
        watches.push(() => expectPrinted(output + blocksOf(page, 'text').join('')));
      else expect(await once(child, 'close')).toEqual([0, null]);
      if (output) await expectPrinted(output);
    }
    expect(watches.length).toBe(1);
    await watches[0]();
    await expectScript(blocksOf(page, 'js')[0], address);
  },
);

test('the manual links only to pages and headings that exist', () => {
  const anchorsOf = (text) =>
    [...text.matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const pages = [
    'README.md',
    ...readdirSync(new URL('../../docs', import.meta.url)).map((name) => `docs/${name}`),
  ];
  for (const path of pages) {
    for (const [link, file, anchor] of read(path)
      .replace(/^```[^]*?^```|`.*?`/gm, '')
      .matchAll(/\]\(([\w./-]*)(?:#([\w-]+))?\)/g)) {
      const target = read(file ? join(dirname(path), file) : path);
      if (anchor) expect(anchorsOf(target), `${link} in ${path}`).toContain(anchor);
    }
  }
});
