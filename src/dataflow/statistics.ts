import { type Arrangements, ENTITY, NO_GROUP, type Relation, VALUE } from '../arrangements/index.js';
import { isAttribute } from '../language/index.js';
import { isInternal, type Statistics } from '../planner/index.js';

/** Exact counts from the attributes' indexes. `derived` looks up a derived relation, if its node is running. */
export function statisticsOf(
  arrangements: Arrangements,
  derived?: (reference: string) => Relation | undefined,
): Statistics {
  return {
    count(atom) {
      // A node's own relations are empty when it is planned. Starting a join there costs no more than filling them did.
      if (isInternal(atom.relation)) return 0;
      if (!isAttribute(atom.relation)) return derived?.(atom.relation)?.count ?? Infinity;
      const attribute = arrangements.attribute(atom.relation);
      if (!attribute) return 0;
      const counts = [ENTITY, VALUE].map((column) => {
        const term = atom.terms[column];
        if (term.kind !== 'constant') return attribute.facts.count;
        const index = column === ENTITY ? attribute.byEntity : attribute.byValue;
        const group = index.find1(arrangements.dictionary.lookup(term.value));
        return group === NO_GROUP ? 0 : index.length(group);
      });
      return Math.min(...counts);
    },
    sizes(name) {
      const attribute = arrangements.attribute(name);
      if (!attribute) return { facts: 0, distinct: [0, 0] };
      return {
        facts: attribute.facts.count,
        distinct: [attribute.byEntity.groups, attribute.byValue.groups],
      };
    },
    isSingleValued: (name) => arrangements.attribute(name)?.declaration?.cardinality === 'one',
  };
}
