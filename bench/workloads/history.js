import { random, times } from '../../test/support/random.js';
import { seed } from '../options.js';

export const choices = random(seed);

/**
 * One load, then batches, then single changes. A step gives each table's `removed` and `added` rows. A batch has 500
 * of each, and a single change one of each.
 *
 * A table has `attributes`, a number of `rows`, and `row(place)`, which makes the row for one of its places. A row is
 * an entity and a value for each attribute. A table changes in proportion to its size, unless it is `fixed`.
 */
export function historyOf({ tables, batches = 40, singles = 5000 }) {
  const present = new Set();
  const keyOf = (name, row) => `${name} ${row}`;
  const fresh = (name, place) => {
    for (;;) {
      const row = tables[name].row(place);
      if (present.size < present.add(keyOf(name, row)).size) return row;
    }
  };
  const names = Object.keys(tables);
  const rows = Object.fromEntries(
    names.map((name) => [name, times(tables[name].rows, (i) => fresh(name, i))]),
  );
  const load = Object.fromEntries(names.map((name) => [name, { removed: [], added: [...rows[name]] }]));
  const weights = names.filter((name) => !tables[name].fixed).map((name) => [tables[name].rows, () => name]);

  const step = (count) => {
    const [changes, replaced, gone] = [{}, new Set(), []];
    while (replaced.size < count) {
      const name = choices.weighted(weights);
      const place = choices.below(tables[name].rows);
      if (replaced.size === replaced.add(`${name} ${place}`).size) continue;
      const { removed, added } = (changes[name] ??= { removed: [], added: [] });
      removed.push(rows[name][place]);
      gone.push(keyOf(name, rows[name][place]));
      added.push((rows[name][place] = fresh(name, place)));
    }
    for (const key of gone) present.delete(key);
    return changes;
  };
  return { load: [load], batches: times(batches, () => step(500)), singles: times(singles, () => step(1)) };
}

/** A step's facts, each as `[sign, entity, attribute, value]`. Those that leave come first. */
export function factsOf(step, tables) {
  return [-1, 1].flatMap((sign) =>
    Object.entries(step).flatMap(([name, { removed, added }]) =>
      (sign < 0 ? removed : added).flatMap(([entity, ...values]) =>
        values.map((value, i) => [sign, entity, tables[name].attributes[i], value]),
      ),
    ),
  );
}

export function operationsOf(step, tables) {
  return factsOf(step, tables).map(([sign, e, a, v]) => [sign < 0 ? 'retract' : 'add', e, a, v]);
}
