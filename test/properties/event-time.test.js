import { AssertionError } from 'node:assert';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Writers } from '../../dist/src/database/time/writers.js';
import { checkArrival, expectedOf, streamsOf } from './event-time.js';

const [SEEDS, ORDERS] = [Number(process.env.FACTFLOW_SEEDS ?? 20), 3];

async function check() {
  let changes = 0;
  for (let seed = 0; seed < SEEDS; seed++) {
    const streams = streamsOf(seed);
    const expected = expectedOf(streams);
    for (let order = 0; order < ORDERS; order++)
      changes += await checkArrival(streams, expected, seed * ORDERS + order);
  }
  return changes;
}

test('in any order of arrival, and across crashes, updates are those of the time-sorted input', async () => {
  expect(await check()).toBeGreaterThan(20 * SEEDS * ORDERS);
});

test.each([
  ['follows the fastest writer', (writers) => Math.max(...writers.list().map(({ frontier }) => frontier))],
  ['frees the writes at its own time', (_, right) => right + 1],
])('that check fails if the frontier %s', async (_, wrong) => {
  const { get } = Object.getOwnPropertyDescriptor(Writers.prototype, 'frontier');
  const spy = vi.spyOn(Writers.prototype, 'frontier', 'get').mockImplementation(function () {
    const right = get.call(this);
    if (this.isAsking || !(right > 0)) return right;
    this.isAsking = true;
    const frontier = Math.max(right, wrong(this, right));
    this.isAsking = false;
    return frontier;
  });
  onTestFinished(() => spy.mockRestore());
  await expect(check()).rejects.toThrow(AssertionError);
});
