import { type Definition, toJson } from '../../language/index.js';
import { canonical, printRule } from './canonical.js';
import { unify } from './simplify.js';

/**
 * Whether two definitions visibly mean the same. They may differ in the names of variables, the order of clauses, and
 * in whether calls are nested.
 */
export function areEquivalent(a: Definition, b: Definition): boolean {
  return meaningOf(a) === meaningOf(b);
}

function meaningOf({ predicates }: Definition): string {
  return toJson(
    predicates.map(({ name, aggregates, rows, rules }) => [
      name,
      aggregates,
      { value: rows ?? [] },
      rules.map((rule) => printRule(canonical(unify(rule)))).sort(),
    ]),
  );
}
