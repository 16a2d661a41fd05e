import {
  ALL_FACTS,
  type Atom,
  EACH,
  hasInputs,
  isAttribute,
  isBound,
  isDerived,
  type Literal,
  namesOf,
  type Predicate,
  type Program,
  type Rule,
  variablesOf,
} from '../../language/index.js';
import { Expressions } from './expressions.js';
import { withoutZeroFilling } from './zero-filling.js';
import { staysSingleValued } from '../rules/estimates.js';
import type { Statistics } from '../statistics.js';
import { canonical } from '../rules/canonical.js';
import { closureOf, comparesVariables } from '../rules/hypergraph.js';
import { blankLoneVariables, instantiate, loneVariables, unify } from '../rules/simplify.js';

/** Inlining stops before a body has more literals than this. */
const MAX_INLINED_LENGTH = 32;

interface Callee {
  readonly rule: Rule;
  /** Whether the rule's head determines all its variables through functions alone. */
  readonly isDetermined: boolean;
  /** Whether the rule's head determines all its variables through functions and single-valued attributes. */
  readonly isLookup: boolean;
}

/**
 * Returns the program's predicates, simplified and in canonical form, with calls replaced by the callee's body where
 * that gives the join more orders to choose from.
 *
 * A callee is inlined if its head determines all its variables. A callee that projects away a join variable removes
 * duplicates, and inlining a chain of those would enumerate every path instead of only the paths' ends. An attribute
 * may gain a second value, so only a caller that yields a set relies on single values.
 *
 * A callee that compares two rows is also inlined where the caller ignores one of them, as in `(beats _ ?player)`. That
 * call ends a chain, and once inlined it need not list the pairs (see `aggregates/existence.ts`).
 */
export function inline(program: Program, statistics: Statistics, poll: () => void): Map<string, Predicate> {
  const prepared = new Map<string, Predicate>();
  const inlinable = new Map<string, Callee>();
  const expressions = new Expressions(program);
  for (const predicate of program.predicates()) {
    poll();
    const existential = ({ relation }: Atom): boolean => !predicate.aggregates && isAttribute(relation);
    const rules = predicate.rules
      .flatMap((rule) =>
        expressions.rewrite(
          withoutZeroFilling(unify(expand(rule, inlinable, !predicate.aggregates)), program),
          predicate.aggregates !== undefined,
        ),
      )
      .map((rule) => canonical(blankLoneVariables(unify(rule), existential)));
    // The query itself stays a rule, since a factorised result is planned from that.
    const rows = predicate.aggregates || predicate.origin === 'query' ? undefined : constantRows(rules);
    prepared.set(predicate.name, rows ? { ...predicate, rules: [], rows } : { ...predicate, rules });
    expressions.offer(prepared.get(predicate.name)!);
    const plain =
      !predicate.aggregates && predicate !== ALL_FACTS && !program.stratum(predicate.name).recursive;
    if (!plain || rules.length !== 1) continue;
    const [rule] = rules;
    const isDetermined = isDeterminedByHead(rule, () => false);
    const isLookup = isDeterminedByHead(rule, (relation) => staysSingleValued(relation, statistics));
    if (isLookup || rule.body.some(comparesVariables))
      inlinable.set(predicate.name, { rule, isDetermined, isLookup });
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

function expand({ head, body }: Rule, inlinable: ReadonlyMap<string, Callee>, isSet: boolean): Rule {
  const lone = loneVariables({ head, body });
  const ignoresArgument = ({ terms }: Literal): boolean =>
    isSet && namesOf(terms).some((name) => lone.has(name));
  let length = body.length;
  const expanded = body.flatMap((literal, site): Literal[] => {
    const callee = isDerived(literal) && !literal.negated && inlinable.get(literal.relation);
    if (!callee || !(callee.isDetermined || (isSet && callee.isLookup) || ignoresArgument(literal)))
      return [literal];
    if (length + callee.rule.body.length > MAX_INLINED_LENGTH) return [literal];
    length += callee.rule.body.length - 1;
    return instantiate(callee.rule, literal.terms, site);
  });
  return { head, body: expanded };
}

function isDeterminedByHead({ head, body }: Rule, isSingleValued: (relation: string) => boolean): boolean {
  const determined = closureOf(namesOf(head), body, (literal, known) =>
    literal.kind === 'call'
      ? literal.name !== EACH && hasInputs(literal, known)
      : isSingleValued(literal.relation) && isBound(literal.terms[0], known),
  );
  return body.flatMap(variablesOf).every((name) => determined.has(name));
}
