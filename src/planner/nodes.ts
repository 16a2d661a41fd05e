import { createHash } from 'node:crypto';
import { isDerived, namesOf, type Rule, stronglyConnected } from '../language/index.js';
import { toEdn } from '../protocol/index.js';
import { canonical, printLiteral, printRule, sortedDistinct } from './canonical.js';
import type { Derived } from './demand.js';
import { isInternal, type Member, type NodeBody, type PlanNode, reference } from './plan.js';
import { blankLoneVariables } from './simplify.js';

/** Collects the nodes of one plan, and gives each its key. */
export class Nodes {
  readonly #nodes = new Map<string, PlanNode>();

  get list(): PlanNode[] {
    return [...this.#nodes.values()];
  }

  /** Returns the reference to the node's first relation. */
  add(body: NodeBody): string {
    return reference(this.#add(body), 0);
  }

  /** Adds a node for one rule whose atoms are references already. */
  addRule(rule: Rule): string {
    return this.add({
      kind: 'rules',
      members: [toMember({ arity: rule.head.length, priority: 0, rules: [rule] })],
    });
  }

  /** Adds a node for each cycle among the relations that `root` needs, and returns the reference to `root`. */
  addProgram(derived: ReadonlyMap<string, Derived>, root: string): string {
    const references = new Map<string, string>();
    const inputs = (name: string): string[] =>
      derived.get(name)!.rules.flatMap(({ body }) => body.filter(isDerived).map(({ relation }) => relation));
    for (const names of stronglyConnected([root], inputs)) {
      names.sort().forEach((name, member) => references.set(name, reference('', member)));
      const definitions = names.map((name) => {
        const definition = derived.get(name)!;
        const rules = definition.rules.map(({ head, body }) => ({
          head,
          body: body.map((l) => (isDerived(l) ? { ...l, relation: references.get(l.relation)! } : l)),
        }));
        return { ...definition, rules };
      });
      const [{ arity, rows }] = definitions;
      const alias = names.length === 1 ? aliasOf(definitions[0]) : undefined;
      if (alias !== undefined) {
        references.set(names[0], alias);
        continue;
      }
      const priorities = [...new Set(definitions.map(({ priority }) => priority))].sort((a, b) => a - b);
      const members = definitions.map((d) => toMember({ ...d, priority: priorities.indexOf(d.priority) }));
      const key = this.#add(rows ? { kind: 'values', arity, rows } : { kind: 'rules', members });
      names.forEach((name, member) => references.set(name, reference(key, member)));
    }
    return references.get(root)!;
  }

  #add(body: NodeBody): string {
    const key = createHash('sha256').update(print(body)).digest('hex').slice(0, 32);
    if (!this.#nodes.has(key)) this.#nodes.set(key, { ...body, key });
    return key;
  }
}

/** The other node's relation that this one merely copies, if it does. */
function aliasOf({ rules, aggregates }: Derived): string | undefined {
  if (aggregates || rules.length !== 1 || rules[0].body.length !== 1) return undefined;
  const [
    {
      head,
      body: [only],
    },
  ] = rules;
  if (!isDerived(only) || only.negated || isInternal(only.relation)) return undefined;
  const copies =
    namesOf(head).length === head.length && printLiteral({ ...only, terms: head }) === printLiteral(only);
  return copies ? only.relation : undefined;
}

function toMember({ arity, aggregates, priority, rules }: Derived): Member {
  // A recursive atom is always listed, since a derivation needs the stamp of each row in it.
  const existential = ({ relation }: { relation: string }): boolean => !aggregates && !isInternal(relation);
  const standard = rules.map((rule) => canonical(blankLoneVariables(rule, existential)));
  // Two bodies of an aggregate may come out alike, and then both still count.
  return { arity, aggregates, priority, rules: aggregates ? standard : sortedDistinct(standard, printRule) };
}

function print(body: NodeBody): string {
  if (body.kind === 'values')
    return `${body.arity} ${body.rows
      .map((row) => toEdn([...row]))
      .sort()
      .join()}`;
  if (body.kind !== 'rules') return JSON.stringify(body);
  return JSON.stringify(body.members.map((member) => ({ ...member, rules: member.rules.map(printRule) })));
}
