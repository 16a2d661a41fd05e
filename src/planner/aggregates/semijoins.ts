import { atom, type Literal, namesOf, type Rule, variable } from '../../language/index.js';
import { type Branch, Decomposer } from './decompose.js';
import { allVariables, isPositive } from '../rules/hypergraph.js';
import type { PlanContext } from '../nodes/plan-context.js';
import { isInternal, isRecursive } from '../plan.js';
import { blankLoneVariables } from '../rules/simplify.js';

/** Whether listing a tree would multiply the sizes of some of its parts. */
export function multiplies({ children }: Branch): boolean {
  return children.length > 1 || children.some(multiplies);
}

/**
 * The view tree of a rule that gives a set. Where independent parts of a body only have to exist, each becomes
 * a relation of its own, so that a postcode with a house and a shop is not found once for every such pair.
 */
export function withSemijoins(given: Rule, context: PlanContext): Rule {
  const { head, body } = blankLoneVariables(given, ({ relation }) => !isInternal(relation));
  const hidden = allVariables(body).length - namesOf(head).length;
  if (hidden < 2 || isRecursive({ body }) || body.filter(isPositive).length < 3) return given;
  const decomposer = new Decomposer(body, context);
  const root = decomposer.branch(namesOf(head));
  const flatten = (branch: Branch): Literal[] => [
    ...branch.listed,
    ...branch.children.flatMap((child) => {
      const part = flatten(child);
      if (branch.children.length === 1) return part;
      const key = child.key.map(variable);
      return atom(
        context.nodes.addRules({ head: key, body: [...part, ...decomposer.guards(child.key, part)] }),
        key,
      );
    }),
  ];
  return multiplies(root) ? { head, body: flatten(root) } : given;
}
