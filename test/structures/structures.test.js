// The engine's data structures against plain JavaScript models.
import { expect, test } from 'vitest';
import { Arrangements, EMPTY, KEY_STATE, NEW, OLD } from '../../dist/src/arrangements/index.js';
import { random, times } from '../support/random.js';

test('a relation and its indexes show both versions through growth, rollback and compaction', () => {
  const choices = random(1);
  const arrangements = new Arrangements();
  const empty = arrangements.memory.bytes;
  const lease = arrangements.lease();
  const relation = lease.relation(3);
  const [index, projection, presence] = [
    lease.index(relation, [0, 2]),
    lease.projection(relation, [0, 1]),
    lease.presence(relation, 1),
  ];
  const tupleOf = (row) => times(3, (column) => relation.cell(row, column));
  const stateOf = (key) => {
    const row = presence.touched.find1(key);
    if (row >= 0) return presence.touched.field(row, KEY_STATE);
    return presence.keying.index.find1(key) >= 0 ? OLD | NEW : 0;
  };
  let committed = new Map();
  for (let step = 0; step < 60; step++) {
    const current = new Map(committed);
    const removals = step % 20 < 14 ? 0 : Math.ceil(0.7 * current.size);
    const leaving = choices.shuffled([...current.values()]).slice(0, removals + 20);
    const entering = times(removals > 0 ? 5 : 300, () => [
      choices.below(4),
      choices.below(300) - 150,
      choices.below(30),
    ]);
    for (const [tuple, adds] of choices.shuffled(
      [...leaving, ...entering.slice(0, 3)].map((t) => [t, false]).concat(entering.map((t) => [t, true])),
    )) {
      if (adds) current.set(`${tuple}`, tuple) && relation.add(tuple);
      else current.delete(`${tuple}`) && relation.remove(relation.find(tuple));
    }
    relation.seal();
    const either = [...new Map([...committed, ...current]).values()];
    for (const [mask, model] of [
      [OLD, committed],
      [NEW, current],
    ]) {
      const visible = (rows) =>
        [...rows]
          .filter((row) => relation.states[row] & mask)
          .map((row) => `${tupleOf(row)}`)
          .sort();
      expect(visible(relation.scan())).toEqual([...model.keys()].sort());
      const [a, , c] = choices.pick(either);
      const group = index.find([a, c]);
      const matching = [...model.values()].filter(([x, , z]) => x === a && z === c);
      expect(visible(times(index.length(group), (i) => index.row(group, i)))).toEqual(
        matching.map(String).sort(),
      );
      const keys = times(300, (i) => i - 150).filter((key) => stateOf(key) & mask);
      expect(new Set(keys)).toEqual(new Set([...model.values()].map(([, key]) => key)));
    }
    expect(projection.size).toBe(new Set(either.map(([a, b]) => `${a} ${b}`)).size);
    if (step % 7 === 3) relation.rollback();
    else [committed] = [current, relation.commit()];
    expect(relation.size).toBe(committed.size);
  }
  lease.release();
  expect(arrangements.memory.bytes).toBe(empty);
});

test('a forest ranks and selects like a sorted array, in logarithmic steps', () => {
  const choices = random(2);
  const arrangements = new Arrangements();
  const forest = arrangements.lease().forest((a, b) => a - b);
  const model = [];
  let root = EMPTY;
  for (let step = 0; step < 6000; step++) {
    const removes = model.length > 0 && choices.chance(step < 3000 ? 0.2 : 0.85);
    const item = removes ? choices.pick(model) : choices.chance(0.5) ? step : choices.below(100);
    const rank = model.filter((other) => other < item).length;
    const before = arrangements.meter.work;
    root = forest.add(root, item, removes ? -1 : 1);
    expect(arrangements.meter.work - before).toBeLessThan(3 + 1.5 * Math.log2(model.length + 2));
    model.splice(rank, removes ? 1 : 0, ...(removes ? [] : [item]));
    const slice = [];
    forest.each(root, rank, rank + 5, (each, count) => slice.push(...times(count, () => each)));
    expect([forest.total(root), forest.rank(root, (other) => other < item), slice]).toEqual([
      model.length,
      rank,
      model.slice(rank, rank + 5),
    ]);
    if (model.length > 0) expect(forest.select(root, model.length >> 1)).toBe(model[model.length >> 1]);
  }
});
