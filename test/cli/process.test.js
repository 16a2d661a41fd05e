import { expect, test } from 'vitest';
import { start, unusedAddress } from './run.js';

test('with no server, the error says how to start one', async () => {
  const { status, stderr } = await start(['status', '--address', await unusedAddress()]).ended;
  expect([status, stderr]).toEqual([1, expect.stringContaining('start one with "factflow serve"')]);
});
