import { createHash } from 'node:crypto';
import { isDerived, type Rule, toJson } from '../../language/index.js';
import { toEdn } from '../../protocol/index.js';
import { canonical, printRule, sortedDistinct } from '../rules/canonical.js';
import {
  dereference,
  isInternal,
  isRecursive,
  type Member,
  type NodeBody,
  type PlanNode,
  reference,
  templateAtom,
} from '../plan.js';
import { blankLoneVariables } from '../rules/simplify.js';

/** Collects the nodes of one plan, and gives each its key. */
export class Nodes {
  readonly #nodes = new Map<string, PlanNode>();

  /** Adds a node, unless an equal one exists, and returns the reference to its first relation. */
  add(body: NodeBody): string {
    const key = createHash('sha256').update(print(body)).digest('hex').slice(0, 32);
    if (!this.#nodes.has(key)) this.#nodes.set(key, { ...body, key });
    return reference(key, 0);
  }

  /** Adds the nodes of another plan. */
  addAll(nodes: readonly PlanNode[]): void {
    for (const node of nodes) if (!this.#nodes.has(node.key)) this.#nodes.set(node.key, node);
  }

  addMembers(members: readonly Member[], isCheck = false): string {
    return this.add({ kind: 'rules', members: members.map(standard), ...(isCheck && { isCheck }) });
  }

  /** Adds a node for the union of some rules. Their derived atoms must already name relations by reference. */
  addRules(...rules: Rule[]): string {
    return this.addMembers([{ arity: rules[0].head.length, priority: 0, rules }]);
  }

  /** The only rule of a relation. Undefined if there are several, or it aggregates, recurses or is a template. */
  soleRuleOf(relation: string): Rule | undefined {
    const node = this.#nodes.get(dereference(relation).key);
    if (node?.kind !== 'rules' || node.members.length !== 1) return undefined;
    const [{ aggregates, rules }] = node.members;
    if (aggregates || rules.length !== 1) return undefined;
    return isRecursive(rules[0]) || templateAtom(rules[0]) ? undefined : rules[0];
  }

  /** The nodes that a relation depends on, in topological order. */
  neededBy(output: string): PlanNode[] {
    const needed = new Set([dereference(output).key]);
    for (const key of needed) {
      for (const input of inputsOf(this.#nodes.get(key)!))
        if (!isInternal(input)) needed.add(dereference(input).key);
    }
    return [...this.#nodes.values()].filter(({ key }) => needed.has(key));
  }
}

function standard({ arity, aggregates, priority, rules }: Member): Member {
  // A recursive atom never becomes an existence test, since a derivation needs the stamp of each recursive row.
  const existential = ({ relation }: { relation: string }): boolean => !aggregates && !isInternal(relation);
  const blanked = rules.map((rule) => canonical(blankLoneVariables(rule, existential)));
  // An aggregate keeps duplicate rules: two bodies may have the same canonical form, and both must be counted.
  return { arity, aggregates, priority, rules: aggregates ? blanked : sortedDistinct(blanked, printRule) };
}

/** The rules that a node joins: those of its members, or those of the views in its trees. */
export function rulesOf(node: NodeBody): Rule[] {
  if (node.kind === 'rules') return node.members.flatMap(({ rules }) => rules);
  const running = 'threshold' in node ? node.threshold.running : 'running' in node ? node.running : undefined;
  const views = [...(running?.tree.views ?? []), ...('tree' in node ? node.tree.views : [])];
  return views.map(({ rule }) => rule);
}

/** The derived relations that a node reads. */
export function inputsOf(node: NodeBody): string[] {
  return [
    ...rulesOf(node).flatMap(({ body }) => body.filter(isDerived).map(({ relation }) => relation)),
    ...('threshold' in node ? [node.threshold.parameters] : []),
    ...('domain' in node ? [node.domain] : []),
    ...('input' in node ? [node.input] : []),
  ];
}

function print(body: NodeBody): string {
  if (body.kind === 'values' && body.parameters) return JSON.stringify(body.parameters);
  if (body.kind === 'values')
    return `${body.arity} ${body.rows
      .map((row) => toEdn([...row]))
      .sort()
      .join()}`;
  return toJson(body);
}
