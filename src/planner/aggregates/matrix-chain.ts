import { isAttribute, isVariable, type Literal, variablesOf } from '../../language/index.js';
import { allVariables, partsWithout, isSelfContained } from '../rules/hypergraph.js';
import type { PlanContext } from '../nodes/plan-context.js';

export interface Link {
  readonly key: readonly [string, string];
  readonly literals: readonly Literal[];
}

/**
 * Splits a body into links, one per matrix, if it is a product of three or more matrices from `from` to `to`. No view
 * tree suits such a chain: whichever pair it multiplied first, a change to one row or column would fill a matrix.
 */
export function findChain(
  from: string,
  to: string,
  body: readonly Literal[],
  context: PlanContext,
): Link[] | undefined {
  const isRowEntity = (name: string): boolean =>
    body.every(
      (literal) =>
        !variablesOf(literal).includes(name) ||
        (literal.kind === 'atom' &&
          isAttribute(literal.relation) &&
          !(isVariable(literal.terms[1]) && literal.terms[1].name === name)),
    );
  /** The literals on the `from` side of a variable, if removing that variable disconnects `from` from `to`. */
  const before = (name: string): Literal[] | undefined => {
    const part = partsWithout(new Set([name]), body).find((each) => allVariables(each).includes(from));
    return part && allVariables(part).includes(name) && !allVariables(part).includes(to) ? part : undefined;
  };
  if (partsWithout(new Set(), body).length !== 1 || body.some((literal) => context.isSelective(literal)))
    return undefined;
  const cuts = allVariables(body)
    .filter((name) => name !== from && name !== to && !isRowEntity(name))
    .flatMap((name) => {
      const literals = before(name);
      return literals ? [{ name, literals }] : [];
    })
    .sort((a, b) => a.literals.length - b.literals.length);
  if (cuts.length < 2) return undefined;
  const links = [...cuts, { name: to, literals: body }].map(({ name, literals }, i) => ({
    key: [cuts[i - 1]?.name ?? from, name] as const,
    literals: literals.filter((literal) => !cuts[i - 1]?.literals.includes(literal)),
  }));
  const isMatrix = ({ key: [left, right], literals }: Link): boolean =>
    isSelfContained(literals) &&
    !context.determined([left], literals).has(right) &&
    !context.determined([right], literals).has(left);
  return links.every(isMatrix) ? links : undefined;
}
