import { createHash } from 'node:crypto';
import { isDerived, type Rule } from '../../language/index.js';
import { type Datum, toEdn } from '../../protocol/index.js';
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

  /** Returns the reference to the node's first relation. */
  add(body: NodeBody): string {
    const key = createHash('sha256').update(print(body)).digest('hex').slice(0, 32);
    if (!this.#nodes.has(key)) this.#nodes.set(key, { ...body, key });
    return reference(key, 0);
  }

  addMembers(members: readonly Member[]): string {
    return this.add({ kind: 'rules', members: members.map(standard) });
  }

  /** Adds the union of some rules whose atoms are references already. */
  addRules(...rules: Rule[]): string {
    return this.addMembers([{ arity: rules[0].head.length, priority: 0, rules }]);
  }

  /** The rule of a relation that is a set and has only one, if that is neither recursive nor a template. */
  soleRuleOf(relation: string): Rule | undefined {
    const node = this.#nodes.get(dereference(relation).key);
    if (node?.kind !== 'rules' || node.members.length !== 1) return undefined;
    const [{ aggregates, rules }] = node.members;
    if (aggregates || rules.length !== 1) return undefined;
    return isRecursive(rules[0]) || templateAtom(rules[0]) ? undefined : rules[0];
  }

  /** The nodes that a relation needs, each after those that it reads. */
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
  // A recursive atom is always listed, since a derivation needs the stamp of each row in it.
  const existential = ({ relation }: { relation: string }): boolean => !aggregates && !isInternal(relation);
  const blanked = rules.map((rule) => canonical(blankLoneVariables(rule, existential)));
  // Two bodies of an aggregate may come out alike, and then both still count.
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
  // Only a constant has a `value`. JSON would not keep its type, or take a bigint.
  return JSON.stringify(body, function (this: Record<string, unknown>, key, item: unknown) {
    if (key === 'label') return undefined;
    return key === 'value' ? toEdn(this.value as Datum) : item;
  });
}
