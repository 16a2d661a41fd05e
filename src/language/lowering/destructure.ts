import { type Datum, describe, invalid } from '../../protocol/index.js';
import type { Binding } from '../syntax/syntax.js';

/** Destructures constant data into rows, with one column for each of `bindingVariables(binding)`. */
export function destructure(binding: Binding, datum: Datum): Datum[][] {
  if (binding.kind === 'variable') return [[datum]];
  if (!Array.isArray(datum)) throw invalid(`expected an array, but found ${describe(datum)}`);
  if (binding.kind === 'collection') return datum.flatMap((item) => destructure(binding.element, item));
  if (datum.length < binding.parts.length) {
    throw invalid(`expected an array of ${binding.parts.length} items, but found ${datum.length}`);
  }
  return binding.parts.reduce<Datum[][]>(
    (rows, part, i) => {
      const endings = destructure(part, datum[i]);
      return rows.flatMap((row) => endings.map((ending) => [...row, ...ending]));
    },
    [[]],
  );
}

/** Whether a binding gives at most one row for each item of its data, as opposed to a cross product of lists. */
export function isLinear(binding: Binding): boolean {
  const lists = (part: Binding): number => {
    if (part.kind === 'variable') return 0;
    return part.kind === 'collection'
      ? Math.max(1, lists(part.element))
      : part.parts.reduce((n, p) => n + lists(p), 0);
  };
  return lists(binding) <= 1;
}
