import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, relative, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { MAIN } from '../support/cli.js';
import { start } from './run.js';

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
