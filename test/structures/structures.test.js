// The engine's data structures against plain JavaScript models.
import { describe, expect, test } from 'vitest';
import { Arrangements, EMPTY, KEY_STATE, NEW, OLD } from '../../dist/src/arrangements/index.js';
import { Memory, Slots } from '../../dist/src/values/index.js';
import { random, times } from '../support/random.js';

test('a relation and its indexes show both versions through growth, rollback and compaction', () => {
  const choices = random(1);
  const arrangements = new Arrangements();
  const empty = arrangements.memory.bytes;
  const scope = arrangements.openScope();
  const relation = scope.relation(3);
  const [index, projection, presence] = [
    scope.index(relation, [0, 2]),
    scope.projection(relation, [0, 1]),
    scope.presence(relation, 1),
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
  scope.release();
  expect(arrangements.memory.bytes).toBe(empty);
});

test('a forest ranks and selects like a sorted array, in logarithmic steps', () => {
  const choices = random(2);
  const arrangements = new Arrangements();
  const forest = arrangements.openScope().forest((a, b) => a - b);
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

describe.each(
  Object.entries({
    ascending: (i) => i,
    descending: (i) => -i,
    'growing both ways': (i) => (i % 2 ? i : -i),
    'at both ends of the cells': (i) => (i % 2 ? 2 ** 31 - 1 - i : i - 2 ** 30),
    scattered: (i) => Math.imul(i, 0x2c1b3c6d) >> 2,
    'dense with outliers': (i) => (i % 9000 === 8999 ? 2 ** 29 + i : i),
  }),
)('with keys that are %s', (_, keyOf) => {
  test('an index lists each group as it grows and shrinks through every size of block', () => {
    const choices = random(3);
    const scope = new Arrangements().openScope();
    const relation = scope.relation(2);
    const model = new Map();
    const indexes = [scope.index(relation, [0])];
    const facts = [];
    const expectAgreement = () => {
      relation.seal();
      relation.commit();
      const loading = new Arrangements().openScope();
      for (const index of [...indexes, loading.index(relation, [0])]) {
        const valuesOf = (key) => Array.from(index.rows(key), (row) => relation.cell(row, 1));
        const isWrong = ([key, values]) =>
          valuesOf(key).length !== values.size || !valuesOf(key).every((v) => values.has(v));
        expect([index.groups, [...model].find(isWrong)]).toEqual([model.size, undefined]);
        expect(index.find1(keyOf(10 ** 6))).toBe(-1);
      }
      loading.release();
    };
    for (const [adds, removes] of [
      [40_000, 0],
      [10_000, 20_000],
      [0, 29_000],
      [3000, 4000],
    ]) {
      for (let i = 0; i < adds; i++) {
        const key = keyOf(
          choices.chance(0.6) ? facts.length : choices.below(1 + choices.below(1 + choices.below(3000))),
        );
        const fact = Int32Array.of(key, choices.below(2 ** 30));
        if (relation.find(fact) >= 0) continue;
        model.set(key, (model.get(key) ?? new Set()).add(fact[1]));
        relation.add(facts[facts.push(fact) - 1]);
      }
      for (let i = 0; i < removes && facts.length > 0; i++) {
        const place = choices.below(facts.length);
        const fact = facts[place];
        facts[place] = facts.at(-1);
        facts.pop();
        relation.remove(relation.find(fact));
        if (model.get(fact[0]).delete(fact[1]) && model.get(fact[0]).size === 0) model.delete(fact[0]);
      }
      expectAgreement();
    }
    expect(relation.size).toBe(0);
  });
});

test.each([
  ['distinct', (i) => Math.imul(i, 0x2c1b3c6d) >> 2],
  ['in pairs', (i) => Math.imul(i >> 1, 0x2c1b3c6d) >> 2],
  ['in groups that all grow together', (i) => i % 50_001],
])('an integer fact takes at most 80 bytes, with entities that are %s', (_, entityOf) => {
  const arrangements = new Arrangements();
  const { facts } = arrangements.retain(':a');
  let most = 0;
  for (let i = 1; i <= 600_000; i++) {
    facts.add(Int32Array.of(entityOf(i), Math.imul(i, 0x1b873593) >> 2));
    if (i % 1000 > 0) continue;
    facts.commit();
    if (i >= 300_000) most = Math.max(most, arrangements.memory.bytes / i);
  }
  expect(most).toBeLessThanOrEqual(80);
  expect(most).toBeGreaterThan(24);
});

test('a hash table that shrinks after removals in slot order spreads the keys that are left', () => {
  const { below } = random(1);
  const slots = new Slots(new Memory(), { width: 2, exact: true, load: 0.8 });
  for (const print of new Set(times(100_000, () => below(2 ** 30)))) slots.insert(print, 1);
  const [{ capacity }, prints] = [slots, []];
  slots.forEach((print) => prints.push(print));
  while (slots.capacity === capacity) slots.remove(slots.find(prints.pop()));
  const probes = prints.reduce((sum, print) => sum + Math.abs(slots.find(print) - slots.near(print)) / 2, 0);
  expect(probes / prints.length).toBeLessThan(20);
});
