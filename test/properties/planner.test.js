import { expect, test } from 'vitest';
import { random, times } from '../support/random.js';
import { aggregating } from './aggregates.js';
import { checkPrepared } from './prepared.js';
import { rewriteScenario } from './rewrites.js';
import { runOrShrink, scenario } from './scenario.js';

const SEEDS = Number(process.env.FACTFLOW_SEEDS ?? 80);

test(
  'prepared reads agree with the naive evaluator across commits, rule changes and declarations',
  async () => {
    let rows = 0;
    for (const seed of times(SEEDS / 4, (i) => i)) {
      const generated = scenario(seed, 9, seed % 4 === 0 ? aggregating : undefined);
      rows += await runOrShrink(seed, generated, (each) => checkPrepared(each, seed));
    }
    expect(rows).toBeGreaterThan(SEEDS);
  },
  60_000 + 200 * SEEDS,
);

test(
  'expressions, unions of joins, the best row of a group and selections agree with the naive evaluator',
  async () => {
    let rows = 0;
    for (const seed of times(SEEDS, (i) => i)) rows += await runOrShrink(seed, rewriteScenario(random(seed)));
    expect(rows).toBeGreaterThan(5 * SEEDS);
  },
  60_000 + 200 * SEEDS,
);
