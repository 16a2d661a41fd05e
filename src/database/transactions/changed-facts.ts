// Turns the net change of the transaction in flight into operations. Its attributes must be sealed.
import { type Attribute, ENTITY, VALUE } from '../../arrangements/index.js';
import type { Dictionary } from '../../values/index.js';

/** An operation for each fact that is entering, or for each that is leaving. */
export function operationsOn(
  attributes: readonly Attribute[],
  side: 'entering' | 'leaving',
  verb: 'add' | 'retract',
  dictionary: Dictionary,
): unknown[] {
  return attributes.flatMap(({ name, facts }) =>
    Array.from(facts[side].view(), (row) => {
      const [entity, value] = [ENTITY, VALUE].map((column) => dictionary.decode(facts.cell(row, column)));
      return [verb, entity, name, value];
    }),
  );
}
