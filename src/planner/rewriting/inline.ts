import {
  ALL_FACTS,
  type Atom,
  call,
  EACH,
  hasInputs,
  isAttribute,
  isDerived,
  isVariable,
  type Literal,
  mapTerms,
  namesOf,
  type Predicate,
  type Program,
  type Rule,
  type Term,
  variablesOf,
} from '../../language/index.js';
import { canonical } from '../rules/canonical.js';
import { blankLoneVariables, unify } from '../rules/simplify.js';

/** Inlining stops before a body has more literals than this. */
const MAX_INLINED_LENGTH = 32;

/**
 * Returns the program's predicates, simplified and in canonical form, with calls replaced by the callee's body where
 * that gives the join more orders to choose from.
 *
 * A callee is inlined only if its head determines all its variables. A callee that projects away a join variable
 * removes duplicates, and inlining a chain of those would enumerate every path instead of only the paths' ends.
 */
export function inline(program: Program): Map<string, Predicate> {
  const prepared = new Map<string, Predicate>();
  const inlinable = new Map<string, Rule>();
  for (const predicate of program.predicates()) {
    const existential = ({ relation }: Atom): boolean => !predicate.aggregates && isAttribute(relation);
    const rules = predicate.rules.map((rule) =>
      canonical(blankLoneVariables(unify(expand(rule, inlinable)), existential)),
    );
    prepared.set(predicate.name, { ...predicate, rules });
    const plain =
      !predicate.aggregates && predicate !== ALL_FACTS && !program.stratum(predicate.name).recursive;
    if (plain && rules.length === 1 && isDeterminedByHead(rules[0])) inlinable.set(predicate.name, rules[0]);
  }
  return prepared;
}

function expand({ head, body }: Rule, inlinable: ReadonlyMap<string, Rule>): Rule {
  let length = body.length;
  const expanded = body.flatMap((literal, site): Literal[] => {
    const callee = isDerived(literal) && !literal.negated && inlinable.get(literal.relation);
    if (!callee || length + callee.body.length > MAX_INLINED_LENGTH) return [literal];
    length += callee.body.length - 1;
    const apart = (term: Term): Term =>
      isVariable(term) ? { ...term, name: `${term.name} in ${site}` } : term;
    const passing = callee.head.map((term, i) => call('=', [apart(term), literal.terms[i]]));
    return [...passing, ...callee.body.map((inner) => mapTerms(inner, apart))];
  });
  return { head, body: expanded };
}

function isDeterminedByHead({ head, body }: Rule): boolean {
  const determined = new Set(namesOf(head));
  const functions = body.filter((literal) => literal.kind === 'call' && literal.name !== EACH);
  for (let known = -1; known < determined.size;) {
    known = determined.size;
    for (const name of functions.filter((f) => hasInputs(f, determined)).flatMap(variablesOf))
      determined.add(name);
  }
  return body.flatMap(variablesOf).every((name) => determined.has(name));
}
