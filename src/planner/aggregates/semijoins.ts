import { atom, type Literal, namesOf, type Rule, variable } from '../../language/index.js';
import { type Branch, Decomposer } from './decompose.js';
import { withConditions } from './conditions.js';
import { allVariables, isPositive } from '../rules/hypergraph.js';
import type { PlanContext } from '../nodes/plan-context.js';
import { isInternal, isRecursive } from '../plan.js';
import { blankLoneVariables } from '../rules/simplify.js';

/** Whether a flat join of the branch would form the cross product of independent parts. */
export function multiplies({ children }: Branch): boolean {
  return children.length > 1 || children.some(multiplies);
}

/**
 * The counterpart of a view tree for a rule that yields a set. Each independent, existential part of the body becomes
 * its own relation, so that a postcode with a house and a shop is not derived once for every (house, shop) pair.
 */
export function withSemijoins(given: Rule, context: PlanContext): Rule {
  const { head, body } = blankLoneVariables(given, ({ relation }) => !isInternal(relation));
  const hidden = allVariables(body).length - namesOf(head).length;
  if (hidden < 2 || isRecursive({ body })) return given;
  if (body.filter(isPositive).length < 3) return withConditions({ head, body }, context) ?? given;
  const decomposer = new Decomposer(body, context);
  const root = decomposer.branch(namesOf(head));
  const flatten = (branch: Branch): Literal[] => [
    ...branch.listed,
    ...branch.children.flatMap((child) => {
      const part = flatten(child);
      if (branch.children.length === 1) return part;
      const key = child.key.map(variable);
      return atom(
        context.nodes.addRules({
          head: key,
          body: [...part, ...decomposer.guards(child.key, part, child.children)],
        }),
        key,
      );
    }),
  ];
  return multiplies(root)
    ? { head, body: flatten(root) }
    : (withConditions({ head, body }, context) ?? given);
}
