// An attribute's facts, as a column and afterwards, against a plain JavaScript model.
import { describe, expect, test } from 'vitest';
import { Arrangements, NEW, OLD } from '../../dist/src/arrangements/index.js';
import { random, times } from '../support/random.js';

const ENTITIES = {
  ascending: (i) => i,
  descending: (i) => -i,
  scattered: (i) => Math.imul(i, 0x2c1b3c6d) >> 2,
  'in two ranges, at both ends of the cells': (i) => (i % 3 ? 2 ** 31 - 1 - i : i - 2 ** 30),
};

describe.each(Object.entries(ENTITIES))('with entities that are %s', (_, entityOf) => {
  test.each([1, 3])(
    'facts show both versions through replacement, rollback and compaction, with %i values at most',
    (most) => {
      const choices = random(most);
      const { facts } = new Arrangements().retain(':a');
      let committed = new Map();
      for (let step = 0; step < 40; step++) {
        const current = new Map(committed);
        const touched = times(200, () => entityOf(choices.below(40 * (1 + step))));
        const replace = (entity, values) => {
          for (const value of current.get(entity) ?? []) facts.remove(facts.find2(entity, value));
          for (const value of values) facts.add(Int32Array.of(entity, value));
          if (values.length > 0) current.set(entity, values);
          else current.delete(entity);
        };
        if (step % 16 === 15) for (const entity of [...current.keys()].slice(20)) replace(entity, []);
        for (const entity of [...touched, ...touched.slice(0, 60), ...touched.slice(0, 20)]) {
          const count = choices.chance(0.2) ? 0 : step < 25 ? 1 : choices.between(1, most);
          replace(entity, choices.shuffled([0, 1, 2, 3]).slice(0, count).sort());
        }
        facts.seal();
        for (const [mask, model] of [
          [OLD, committed],
          [NEW, current],
        ]) {
          const valuesOf = (entity) =>
            [...facts.byEntity.rows(entity)]
              .filter((row) => facts.states[row] & mask)
              .map((row) => facts.cell(row, 1));
          expect(touched.map((entity) => `${valuesOf(entity).sort()}`).join(' ')).toBe(
            touched.map((entity) => `${model.get(entity) ?? ''}`).join(' '),
          );
          const withOne = [...facts.byValue.rows(1)].filter((row) => facts.states[row] & mask);
          expect(withOne.length).toBe([...model.values()].filter((values) => values.includes(1)).length);
        }
        if (step % 7 === 3) facts.rollback();
        else [committed] = [current, facts.commit()];
        expect([facts.size, facts.byEntity.groups]).toEqual([
          [...committed.values()].flat().length,
          committed.size,
        ]);
        expect(facts.column !== undefined).toBe(most === 1 || step < 25);
      }
    },
  );
});
