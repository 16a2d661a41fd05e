import type { Arrangements, Relation } from '../../arrangements/index.js';
import { isAttribute, namesOf, type Rule } from '../../language/index.js';
import { isPositive } from '../../planner/index.js';

/**
 * The number of rows that a rule yields if its clauses share no variable, and otherwise undefined. A mistyped variable
 * leads to such a cross product, and knowing its size lets the query be refused before any row is computed.
 */
export function crossProductSize(
  { head, body }: Rule,
  arrangements: Arrangements,
  read: (name: string) => Relation,
): number | undefined {
  const atoms = body.filter(isPositive);
  const terms = atoms.flatMap((atom) => atom.terms).filter(({ kind }) => kind !== 'blank');
  const [names, kept] = [namesOf(terms), namesOf(head)];
  if (
    atoms.length < Math.max(2, body.length) ||
    names.length < terms.length ||
    !names.every((name) => kept.includes(name))
  )
    return undefined;
  return atoms.reduce((rows, { relation, terms: own }) => {
    const { count } = read(relation);
    const listed = [...own.keys()].filter((column) => own[column].kind !== 'blank');
    if (listed.length === own.length) return rows * count;
    if (listed.length === 0 || !isAttribute(relation)) return rows * Math.min(count, 1);
    return rows * arrangements.attribute(relation)!.facts.keying(listed[0]).index.groups;
  }, 1);
}
