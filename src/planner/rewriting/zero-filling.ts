// An aggregate clause gives zeros for a group without rows, as an outer join gives nulls. To fill them in, it must list
// every group that its caller may ask about. A caller that rejects those zeros can read the aggregate itself instead.
import {
  type Atom,
  BUILTINS,
  isDerived,
  type Literal,
  namesOf,
  type Program,
  type Rule,
} from '../../language/index.js';

export function withoutZeroFilling({ head, body }: Rule, program: Program): Rule {
  const rewrite = (literal: Literal): Literal => {
    const callee = isDerived(literal) && !literal.negated && program.predicate(literal.relation);
    if (!callee || !callee.fillsZeros) return literal;
    const { relation } = callee.rules[0].body[0] as Atom;
    const zeros = namesOf(
      literal.terms.filter((_, column) => program.predicate(relation).aggregates![column]),
    );
    return body.some((other) => failsFor(zeros, other)) ? { ...literal, relation } : literal;
  };
  return { head, body: body.map(rewrite) };
}

/** Whether a literal is a test that fails when these variables are zero, whatever the others are. */
function failsFor(zeros: readonly string[], literal: Literal): boolean {
  if (literal.kind !== 'call' || literal.result || literal.cases) return false;
  if (!namesOf(literal.terms).every((name) => zeros.includes(name))) return false;
  const args = literal.terms.map((term) => (term.kind === 'constant' ? term.value : 0));
  return BUILTINS.get(literal.name)!.apply(args) === literal.negated;
}
