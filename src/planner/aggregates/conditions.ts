// A condition is a part of a body that hangs from one variable, and has none of the head's other variables. A flat join
// tests it again for each row of the rest. Stored as a relation, it passes on only the changes to its outcome: a new score
// does not visit a customer's orders unless it crosses the bound, and a new name does not search them for an open one.
import {
  atom,
  isDerived,
  type Literal,
  namesOf,
  type Rule,
  variable,
  variablesOf,
} from '../../language/index.js';
import type { PlanContext } from '../nodes/plan-context.js';
import { allVariables, isPositive, isSelfContained, partsWithout } from '../rules/hypergraph.js';
import { Decomposer } from './decompose.js';

/** Stores the conditions of a rule that yields a set. Returns undefined if none is worth it. */
export function withConditions({ head, body }: Rule, context: PlanContext): Rule | undefined {
  // A one-shot read of a few rows is fastest as one join, which stops at the first witness.
  if (context.isOneShot && body.some((literal) => context.isSelective(literal))) return undefined;
  let decomposer: Decomposer | undefined;
  /** Takes the variables in order of their distance from `shown`, except `key`, from which these literals hang already. */
  const reduce = (
    shown: readonly string[],
    literals: readonly Literal[],
    key?: string,
  ): readonly Literal[] => {
    let rest = literals;
    const reached = new Set(shown);
    for (const name of reached) {
      context.poll();
      for (const part of name === key ? [] : partsWithout(new Set([name]), rest)) {
        if (allVariables(part).some((each) => each !== name && shown.includes(each))) continue;
        const others = rest.filter((literal) => !part.includes(literal));
        if (!isWorthStoring(name, part, others, body, context)) continue;
        const guards = (decomposer ??= new Decomposer(body, context)).guards([name], part);
        const terms = [variable(name)];
        const stored = [
          ...reduce([name], part, name),
          ...guards,
          ...body.filter((each) => isOnlyOn(name, each)),
        ];
        rest = [...others, atom(context.nodes.addRules({ head: terms, body: stored }), terms)];
      }
      for (const next of allVariables(rest.filter((literal) => variablesOf(literal).includes(name))))
        reached.add(next);
    }
    return rest;
  };
  const reduced = reduce(namesOf(head), body);
  return reduced === body ? undefined : { head, body: reduced };
}

function isOnlyOn(name: string, literal: Literal): boolean {
  return isPositive(literal) && variablesOf(literal).join() === name;
}

function isWorthStoring(
  name: string,
  part: readonly Literal[],
  others: readonly Literal[],
  body: readonly Literal[],
  context: PlanContext,
): boolean {
  if (part.length < 2 || !isSelfContained(part) || !allVariables(part.filter(isPositive)).includes(name))
    return false;
  const joined = others.filter(isPositive).filter((literal) => !context.isSelective(literal));
  const fansOut = (literals: readonly Literal[]): boolean =>
    context.determined([name], literals).size < new Set([name, ...allVariables(literals)]).size;
  // A rule of unknown size may leave so few values that storing the condition for all values would cost far more.
  const mayRestrict = (literal: Literal): boolean =>
    isDerived(literal) &&
    body.includes(literal) &&
    !isOnlyOn(name, literal) &&
    !context.traits.get(literal.relation)?.key;
  return (
    joined.length > 0 &&
    (fansOut(part) || fansOut(others)) &&
    !joined.some(mayRestrict) &&
    !context.dwarfs(part, body)
  );
}
