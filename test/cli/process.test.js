import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, relative, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { MAIN } from '../support/cli.js';
import { adding } from '../support/databases.js';
import { times } from '../support/random.js';
import { workbench } from './run.js';

function start(args, input = '') {
  const child = spawn(process.execPath, [MAIN, ...args]);
  onTestFinished(() => child.kill('SIGKILL'));
  child.stdin.end(input);
  const ended = Promise.all([once(child, 'exit'), text(child.stderr)]);
  return { child, ended: ended.then(([[status], stderr]) => ({ status, stderr })) };
}

test('a query comes from standard input, and a closed pipe ends the command quietly', async () => {
  const { db, flags } = await workbench();
  await db.transact(adding(times(300, (i) => [i, ':n', i])));
  const { child, ended } = start(['query', ...flags], '[:find ?a ?b :where [?a :n] [?b :n]]');
  const [first] = await once(child.stdout, 'data');
  child.stdout.destroy();
  expect(String(first)).toMatch(/^\[\d+,\d+\]\n/);
  expect(await ended).toEqual({ status: 0, stderr: '' });
});

test('with no server, the error says how to start one', async () => {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const address = `127.0.0.1:${listener.address().port}`;
  await once(listener.close(), 'close');
  const { status, stderr } = await start(['status', '--address', address]).ended;
  expect([status, stderr]).toEqual([1, expect.stringContaining('start one with "factflow serve"')]);
});

test('the command loads no engine until it needs one', () => {
  const loaded = new Set([MAIN]);
  for (const file of loaded) {
    for (const [, path] of readFileSync(file, 'utf8').matchAll(/^(?:import|export) .* from '(\..*)';$/gm))
      loaded.add(resolve(dirname(file), path));
  }
  const names = [...loaded].map((file) => relative(resolve(MAIN, '../..'), file));
  expect(
    names.filter((name) => /^(database|dataflow|planner|arrangements|language.(index|reader))\b/.test(name)),
  ).toEqual([]);
  expect(loaded.size).toBeGreaterThan(30);
});
