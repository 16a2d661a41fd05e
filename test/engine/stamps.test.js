import { expect, test } from 'vitest';
import { Arrangements } from '../../dist/src/arrangements/index.js';
import { STAMP } from '../../dist/src/dataflow/join/sink.js';
import { Fixpoint } from '../../dist/src/dataflow/operators/fixpoint.js';
import { headFor } from '../../dist/src/dataflow/operators/heads/index.js';

test('stamps are numbered anew, in the same order, before the clock can overflow', () => {
  const arrangements = new Arrangements();
  const head = headFor({ arity: 1 }, true, { arrangements, scope: arrangements.openScope() });
  const fixpoint = new Fixpoint([[head]], () => {}, arrangements.meter, Infinity, 10);
  const { relation } = head;
  const derive = (value, sign) => {
    head.absorb(Int32Array.of(value, 0), 2, sign);
    fixpoint.run();
    relation.commit();
  };
  derive(-1, 1);
  for (let value = 0; value < 100; value++) {
    derive(value, 1);
    if (value > 0) derive(value - 1, -1);
    const [oldest, newest] = [-1, value].map((each) => relation.field(relation.find1(each), STAMP));
    expect(0 < oldest && oldest < newest && newest <= 11).toBe(true);
  }
});
