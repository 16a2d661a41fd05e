import { expect, test } from 'vitest';
import { pollAlways } from '../support/fates.js';
import { times } from '../support/random.js';
import { aggregating } from './aggregates.js';
import { checkForks } from './forks.js';
import { runOrShrink, scenario } from './scenario.js';

const SEEDS = Number(process.env.FACTFLOW_SEEDS ?? 24);
const GROUP = 12;

test.each(times(Math.ceil(SEEDS / GROUP), (i) => i * GROUP))(
  'reads that move, fail or are cancelled at any point give right answers, and harm no stream, from seed %i',
  async (first) => {
    pollAlways();
    const total = { answered: 0, stopped: 0 };
    for (let seed = first; seed < first + GROUP; seed++) {
      const generated = scenario(seed, 6, seed % 2 === 0 ? aggregating : undefined);
      const { answered, stopped } = await runOrShrink(seed, generated, (each) => checkForks(each, seed));
      [total.answered, total.stopped] = [total.answered + answered, total.stopped + stopped];
    }
    expect(total.answered).toBeGreaterThan(10 * GROUP);
    expect(total.stopped).toBeGreaterThan(GROUP);
  },
);
