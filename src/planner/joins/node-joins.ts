// The last stage of planning: the order of every join in a node. The engine asks for it as the node starts. By then the
// node's inputs have been evaluated, so the orders go by their real sizes and not by estimates.
import type { Atom, Rule } from '../../language/index.js';
import { rulesOf } from '../nodes/nodes.js';
import { hasFirstPass, isInternal, type PlanNode, templateAtom } from '../plan.js';
import type { Statistics } from '../statistics.js';
import { planJoin, type Step } from './join-order.js';

/** The joins that evaluate and maintain one rule. */
export interface RuleJoins {
  /** The join for the first evaluation. A rule that fails `hasFirstPass` has one only to recheck its warnings. */
  readonly first?: readonly Step[];
  /** For each atom whose changes the node follows, the delta query that starts from those changes. */
  readonly deltas: ReadonlyMap<Atom, readonly Step[]>;
}

/** A node of a plan with its join orders, which is all that the engine runs and `explain` shows. */
export type PhysicalNode = PlanNode & {
  /** The joins of each rule, in the order of `rulesOf`. Templates have none: they are planned per attribute, later. */
  readonly joins: readonly (RuleJoins | undefined)[];
};

export function planNodeJoins(
  node: PlanNode,
  statistics: Statistics,
  live: boolean,
  poll?: () => void,
): PhysicalNode {
  const joinsOf = (rule: Rule): RuleJoins | undefined =>
    templateAtom(rule) ? undefined : planRuleJoins(rule, statistics, live, node.kind === 'rules', poll);
  return { ...node, joins: rulesOf(node).map(joinsOf) };
}

/**
 * A node that is not `live` never sees its inputs change, so it needs delta queries only for its recursion.
 * `mayRecurse` is false for a view tree, whose internal atoms are child views and not recursive calls.
 */
export function planRuleJoins(
  rule: Rule,
  statistics: Statistics,
  live: boolean,
  mayRecurse = true,
  poll?: () => void,
): RuleJoins {
  const followed = rule.body.filter(
    (literal): literal is Atom =>
      literal.kind === 'atom' && (live || (mayRecurse && isInternal(literal.relation))),
  );
  const needsFirst = !mayRecurse || hasFirstPass(rule) || rule.body.some(({ kind }) => kind === 'call');
  const plan = (source?: Atom): Step[] => {
    poll?.();
    return planJoin(rule, statistics, source);
  };
  return {
    first: needsFirst ? plan() : undefined,
    deltas: new Map(followed.map((atom) => [atom, plan(atom)])),
  };
}
