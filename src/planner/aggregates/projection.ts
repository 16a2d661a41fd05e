// `:with` makes bindings distinct over some variables, which in general means storing that projection. But often the
// variables left out are functions of the others, as the customer is of the order. The projection then merges no two
// bindings, and the aggregate can be a view tree over the body itself.
import {
  isAttribute,
  isDerived,
  isVariable,
  mapTerms,
  namesOf,
  type Rule,
  type Term,
} from '../../language/index.js';
import { allVariables, isPositive } from '../rules/hypergraph.js';
import type { PlanContext } from '../nodes/plan-context.js';

export interface Unprojected {
  readonly rule: Rule;
  /** The rule is equivalent to the original only while these attributes have one value for each entity. */
  readonly assumed: readonly string[];
}

/** Inlines the projection that an aggregating rule reads, if that projection removes no duplicates. */
export function withoutProjection({ head, body }: Rule, context: PlanContext): Unprojected | undefined {
  const [only] = body;
  if (body.length !== 1 || !isDerived(only) || only.negated) return undefined;
  const inner = context.nodes.soleRuleOf(only.relation);
  if (!inner || [inner.head, only.terms].some((terms) => namesOf(terms).length < terms.length))
    return undefined;
  const kept = namesOf(inner.head);
  if (context.determined(kept, inner.body).size < allVariables(inner.body).length) return undefined;
  const assumed = inner.body
    .filter(isPositive)
    .filter(
      ({ relation, terms }) =>
        isAttribute(relation) && namesOf([terms[1]]).some((name) => !kept.includes(name)),
    )
    .map(({ relation }) => relation)
    .filter((name) => context.isSingleValued(name));
  const rename = (term: Term): Term =>
    isVariable(term)
      ? (only.terms[kept.indexOf(term.name)] ?? { ...term, name: `${term.name} within` })
      : term;
  return {
    rule: { head, body: inner.body.map((literal) => mapTerms(literal, rename)) },
    assumed: [...new Set(assumed)],
  };
}
