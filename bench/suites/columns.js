// 100,000,000 facts of single-valued attributes against 1,000,000: load, memory, and one update under a live query.
// All is in memory, on Node's default heap. The suite `scale` has the bytes for a fact of each kind of column.
import assert from 'node:assert/strict';
import { random, times } from '../../test/support/random.js';
import { withSteps } from '../fresh.js';
import { medianMs, printGrowth, resident } from '../measure.js';
import { facts, seed } from '../options.js';
import { attributeOf, loadColumns, MIXED, WATCHED } from '../workloads/columns.js';

const LARGE = Math.round(facts ?? 100_000_000);
const [SMALL, UPDATES] = [Math.min(1_000_000, Math.round(LARGE / 10)), 20_000];
const { below } = random(seed);

async function growth(count) {
  // The compiler and the young generation take their memory in an earlier load.
  await (await loadColumns(MIXED, SMALL)).db.close();
  const before = await resident();
  const { db, ms, reader } = await loadColumns(MIXED, count);
  const [{ bytes }, grown] = [await db.stats(), (await resident()) - before];

  // Each update gives an entity a value that no fact has yet, in one of the integer columns.
  let value = 0;
  const updateMs = async (from, to, rowsChanged) => {
    const updates = () =>
      times(UPDATES, () => [['add', from + below(to - from), attributeOf(below(MIXED.length - 1)), --value]]);
    // The first round warms up, and is checked.
    for (const ops of updates()) {
      await reader.commit(ops);
      assert.deepEqual([reader.last.added.length, reader.last.removed.length], [rowsChanged, rowsChanged]);
    }
    return medianMs(updates(), reader.commit);
  };
  const watched = await updateMs(0, WATCHED, 1);
  const anywhere = await updateMs(WATCHED, Math.floor(count / MIXED.length), 0);
  assert.equal(reader.count, WATCHED);
  return {
    'load, s': ms / 1000,
    'allocated, bytes a fact': bytes / count,
    'resident, bytes a fact': grown / count,
    'peak resident, MB': process.resourceUsage().maxRSS / 1024,
    'one update in the result, ms': watched,
    'one update of any other entity, ms': anywhere,
  };
}

await withSteps(import.meta.url, { growth }, (step) =>
  printGrowth(SMALL, LARGE, (count) => step('growth', count)),
);
