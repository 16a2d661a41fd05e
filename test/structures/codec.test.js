import { expect, test } from 'vitest';
import { decodeInSlices, encodeInSlices } from '../../dist/src/codec/index.js';
import { keyword } from '../../dist/src/protocol/index.js';
import { times } from '../support/random.js';

test('large data are encoded and decoded in slices, however they nest', async () => {
  const row = (i) => [i, `text ${i}`, keyword('k'), new Date(i), [i / 2, []]];
  const data = { tx: 1, updates: [{ added: times(20_000, row), removed: [] }], flat: times(90_000, String) };
  const slices = [];
  const pause = async (bytes) => void slices.push(bytes);
  const bytes = await encodeInSlices(data, pause);
  expect(await decodeInSlices(bytes, pause)).toEqual(data);
  expect(slices.length).toBeGreaterThanOrEqual(2 * Math.floor(bytes.length / 300_000));
  expect(Math.max(...slices)).toBeLessThan(300_000);
});
