import {
  ALL_FACTS,
  type Atom,
  EACH,
  hasInputs,
  isAttribute,
  isDerived,
  type Literal,
  namesOf,
  type Predicate,
  type Program,
  type Rule,
  variablesOf,
} from '../../language/index.js';
import { Expressions } from './expressions.js';
import { canonical } from '../rules/canonical.js';
import { blankLoneVariables, instantiate, unify } from '../rules/simplify.js';

/** Inlining stops before a body has more literals than this. */
const MAX_INLINED_LENGTH = 32;

/**
 * Returns the program's predicates, simplified and in canonical form, with calls replaced by the callee's body where
 * that gives the join more orders to choose from.
 *
 * A callee is inlined only if its head determines all its variables. A callee that projects away a join variable
 * removes duplicates, and inlining a chain of those would enumerate every path instead of only the paths' ends.
 */
export function inline(program: Program, poll: () => void): Map<string, Predicate> {
  const prepared = new Map<string, Predicate>();
  const inlinable = new Map<string, Rule>();
  const expressions = new Expressions(program);
  for (const predicate of program.predicates()) {
    poll();
    const existential = ({ relation }: Atom): boolean => !predicate.aggregates && isAttribute(relation);
    const rules = predicate.rules
      .flatMap((rule) =>
        expressions.rewrite(unify(expand(rule, inlinable)), predicate.aggregates !== undefined),
      )
      .map((rule) => canonical(blankLoneVariables(unify(rule), existential)));
    const rows = predicate.aggregates ? undefined : constantRows(rules);
    prepared.set(predicate.name, rows ? { ...predicate, rules: [], rows } : { ...predicate, rules });
    expressions.offer(prepared.get(predicate.name)!);
    const plain =
      !predicate.aggregates && predicate !== ALL_FACTS && !program.stratum(predicate.name).recursive;
    if (plain && rules.length === 1 && isDeterminedByHead(rules[0])) inlinable.set(predicate.name, rules[0]);
  }
  return prepared;
}

/** The rows of rules that only list constants, as those of `(or [(= ?x 1)] [(= ?x 2)])` do once they are simplified. */
function constantRows(rules: readonly Rule[]): Predicate['rows'] {
  const rows = rules.map(({ head }) =>
    head.flatMap((term) => (term.kind === 'constant' ? [term.value] : [])),
  );
  const areConstant = rules.every(({ head, body }, i) => body.length === 0 && rows[i].length === head.length);
  return rules.length > 0 && areConstant ? rows : undefined;
}

function expand({ head, body }: Rule, inlinable: ReadonlyMap<string, Rule>): Rule {
  let length = body.length;
  const expanded = body.flatMap((literal, site): Literal[] => {
    const callee = isDerived(literal) && !literal.negated && inlinable.get(literal.relation);
    if (!callee || length + callee.body.length > MAX_INLINED_LENGTH) return [literal];
    length += callee.body.length - 1;
    return instantiate(callee, literal.terms, site);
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
